"""The site that the operator is editing: the last plan's, with the changes not yet planned."""

import json
import math
import tempfile
import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import shapely

from kcov_ros.errors import BadInputError
from kcov_ros.formats import antimeridian
from kcov_ros.formats.areas.gis import SIDECARS
from kcov_ros.formats.areas.roles import AREA, NO_FLY, TARGET, TITLES
from kcov_ros.formats.site import check_same_place, read_contents, read_site, read_zones
from kcov_ros.geo.frame import GeoPoint
from kcov_ros.geo.longitude import wrapped
from kcov_ros.geo.site import Region, Site
from kcov_ros.parsing.text import Warn
from kcov_ros.settings.reading import ReadSettings
from kcov_ros.types.plan import corners_of

_EMPTY = Site(())
_USES = ("add", "replace", NO_FLY, AREA)
_BESIDE_A_SHAPEFILE = (*SIDECARS, ".sbn", ".sbx", ".qix", ".qmd", ".qpj", ".xml")
_MOST_NOTES = 50


class Draft:
    """The site being edited, with its undo history. Any thread may call it."""

    def __init__(self, site: Site | None) -> None:
        self._planned: Site | None = None
        self._edits: list[tuple[Site, list[str]]] = [(site, [])] if site else []
        self._lock = threading.RLock()
        self._counted, self._changes = self.site, 0

    @property
    def site(self) -> Site:
        with self._lock:
            return self._edits[-1][0] if self._edits else self._planned or _EMPTY

    @property
    def changes(self) -> int:
        """A counter that grows whenever `site` changes."""
        with self._lock:
            self._changes += self.site is not self._counted
            self._counted = self.site
            return self._changes

    def state(self) -> dict[str, Any]:
        with self._lock:
            site, notes = self.site, [note for _, own in self._edits for note in own]
            edits = len(self._edits)
        if len(notes) > _MOST_NOTES:
            notes = [f"{len(notes) - _MOST_NOTES} earlier warnings, and:", *notes[-_MOST_NOTES:]]
        return {
            "targets": len(site.targets),
            "no_fly": len(site.no_fly),
            "area": len(site.area),
            "start": site.start and {"lat": site.start.lat, "lon": site.start.lon},
            "edits": edits,
            "notes": notes,
        }

    def follow(self, planned: Site, made_from: Site | None = None) -> None:
        """Adopt a new plan's site, and keep the edits that it does not include."""
        with self._lock:
            self._planned = planned
            made = [i for i, (site, _) in enumerate(self._edits) if site is made_from]
            del self._edits[: made[-1] + 1 if made else 0]
            if self._edits and _is_same(self.site, planned):
                self._edits.clear()

    def undo(self) -> None:
        with self._lock:
            del self._edits[-1:]

    def discard(self) -> None:
        with self._lock:
            self._edits.clear()

    def clear(self) -> None:
        self._edit(lambda _: _EMPTY, [])

    def launch_at(self, point: GeoPoint) -> None:
        self._edit(lambda site: replace(site, start=point), [])

    def remove_at(self, point: GeoPoint) -> str:
        """Remove the smallest shape that holds the point, and say which that was."""
        with self._lock:
            site = self.site
            roles = {"targets": "target", "no_fly": "no-fly zone", "area": "flight area"}
            hits = [
                (region.shape_lonlat.area, role, region)
                for role in roles
                for region in getattr(site, role)
                if _holds(region, point)
            ]
            if not hits:
                raise BadInputError("There is nothing at that place. Tap inside a shape.")
            _, role, gone = min(hits, key=lambda hit: hit[0])
            kept: Any = tuple(region for region in getattr(site, role) if region is not gone)
            self._edit(lambda site: replace(site, **{role: kept}), [])
        return f"Removed the {roles[role]} {gone.name}".strip() + "."

    def draw(self, role: str, name: str, corners: Sequence[Any]) -> None:
        """Add a drawn shape, checked as a file's is. `corners` are (latitude, longitude)."""
        if role not in (TARGET, NO_FLY, AREA):
            raise BadInputError(f"Unknown role {role!r}. Draw a target, a no_fly or an area.")
        try:
            ring = [[wrapped(float(lon)), float(lat)] for lat, lon in corners]
        except (TypeError, ValueError, OverflowError):
            ring = []
        if len(ring) < 3 or not all(abs(lat) <= 90 and math.isfinite(lon) for lon, lat in ring):
            raise BadInputError("A shape needs three corners or more, each a place on Earth.")
        feature = {
            "type": "Feature",
            "properties": {"role": role, "name": name},
            "geometry": {"type": "Polygon", "coordinates": [[*ring, ring[0]]]},
        }
        with tempfile.TemporaryDirectory(prefix="kcov-") as folder:
            path = Path(folder) / "The drawing"
            path.write_text(json.dumps(feature), encoding="utf-8")
            self.read_files([path], "add" if role == TARGET else role, ReadSettings())

    def read_files(self, paths: Sequence[Path], use: str, settings: ReadSettings) -> None:
        """Add the files, which lie in one folder, to the site: all, or none if one fails."""
        if use not in _USES:
            raise BadInputError(f"Unknown use {use!r}. Choose one of: {', '.join(_USES)}.")
        folder, notes = f"{paths[0].parent}/", list[str]()

        def warn(message: str) -> None:
            notes.append(message.replace(folder, ""))

        def with_files(site: Site) -> Site:
            site = _EMPTY if use == "replace" else site
            for path, part in parts.items():
                site = _joined(site, part, path, warn)
            return site

        try:
            is_first = use == "replace" or not self.site.targets
            mains = [path for path in paths if not _is_companion(path, paths)]
            alone = is_first and len(mains) == 1
            parts = {path: _read(path, use, settings, alone, warn) for path in mains}
            self._edit(with_files, notes)
        except BadInputError as error:
            raise BadInputError(str(error).replace(folder, "")) from None

    def _edit(self, change: Callable[[Site], Site], notes: list[str]) -> None:
        with self._lock:
            self._edits.append((change(self.site), notes))


def _is_companion(path: Path, paths: Sequence[Path]) -> bool:
    stems = {each.stem.casefold() for each in paths if each.suffix.lower() == ".shp"}
    stem = path.stem.casefold().removesuffix(".shp")
    return stem in stems and path.suffix.lower() in _BESIDE_A_SHAPEFILE


def _read(path: Path, use: str, settings: ReadSettings, needs_targets: bool, warn: Warn) -> Site:
    if use == NO_FLY:
        return read_zones(no_fly=path, settings=settings, warn=warn)
    if use == AREA:
        return read_zones(area=path, settings=settings, warn=warn)
    contents = read_contents(path, settings, warn)
    regions = contents.regions
    if needs_targets and regions[AREA] and not regions[TARGET]:
        warn(f"{path} marks no {TITLES[TARGET]}, so its {TITLES[AREA]} is searched.")
        return read_site(path, settings=settings)
    return Site(regions[TARGET], regions[AREA], regions[NO_FLY], contents.start)


def _joined(site: Site, part: Site, path: Path, warn: Warn) -> Site:
    """Two sites merged. Targets and zones add up; a flight area or a start replaces the old."""
    known, new = ([*each.targets, *each.no_fly, *each.area] for each in (site, part))
    if known and new:
        check_same_place(tuple(known), new, path, warn)
    if site.area and part.area and site.area != part.area:
        warn(f"{path} replaces the flight area.")
    if site.start and part.start and site.start != part.start:
        warn(f"{path} moves the launch point.")
    lon = (known or new)[0].shape_lonlat.bounds[0]

    def near(regions: tuple[Region, ...]) -> tuple[Region, ...]:
        return tuple(
            replace(each, shape_lonlat=antimeridian.moved_near(each.shape_lonlat, lon))
            for each in regions
        )

    return Site(
        tuple(dict.fromkeys(site.targets + near(part.targets))),
        near(part.area) or site.area,
        tuple(dict.fromkeys(site.no_fly + near(part.no_fly))),
        part.start or site.start,
    )


def _holds(region: Region, point: GeoPoint) -> bool:
    lons = [point.lon - 360, point.lon, point.lon + 360]
    return bool(shapely.intersects_xy(region.shape_lonlat, lons, point.lat).any())


def _is_same(site: Site, planned: Site) -> bool:
    """Whether `planned` is this site, allowing for a launch point that the planner proposed."""
    return site.start in (None, planned.start) and all(
        corners_of(getattr(site, role)) == corners_of(getattr(planned, role))
        for role in ("no_fly", "area", "targets")
    )
