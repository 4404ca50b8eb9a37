"""The search: one effort to find the phones at one site, over any plans, batteries and vehicles.

It is a folder, which docs/search.md describes.
"""

import contextlib
import json
import math
import os
import re
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import shapely
from shapely.geometry import mapping, shape

from kcov_ros.errors import BadInputError
from kcov_ros.formats.atomic import write_atomically
from kcov_ros.formats.salt import SALT_NAME
from kcov_ros.geo.longitude import all_wrapped, wrapped
from kcov_ros.geo.site import Region
from kcov_ros.types.plan import Plan

FORMAT = 1
RECORD_NAME = "search.json"
STALE_S = 6 * 3600.0  # longer than any change of batteries, and shorter than a night
_NEAR_DEG = 0.01  # about a kilometre


class SiteBox(NamedTuple):
    """Bounds in degrees. Across the antimeridian, `east` passes 180."""

    west: float
    south: float
    east: float
    north: float

    @classmethod
    def of(cls, plan: Plan) -> "SiteBox":
        shapes = [target.shape_lonlat for target in plan.site.targets]
        pads = [shapely.Point(each.stops[-1].lon, each.stops[-1].lat) for each in plan.sorties]
        lon, lat = shapely.get_coordinates(shapes + pads).T
        lon = all_wrapped(lon, lon[0])
        return cls(*map(float, (lon.min(), lat.min(), lon.max(), lat.max())))

    def is_near(self, other: Sequence[float]) -> bool:
        west, south, east, north = other
        shift = wrapped(west, self.west) - west
        across_deg = max(west + shift - self.east, self.west - east - shift)
        across_deg *= math.cos(math.radians(self.south))
        return max(across_deg, south - self.north, self.south - north) < _NEAR_DEG


class JournalEntry(NamedTuple):
    """Where a vehicle's journal is, relative to the search's folder. A new file gets a new `id`."""

    id: str
    path: str


@dataclass(frozen=True)
class Search:
    """The record of one search: its site, no-fly zones, plans and journals.

    `id` is shared with the other vehicles, and changes if this one joins their search. `opened_s`
    is the Unix time at which a plan was last added. `journals` are by vehicle.
    """

    folder: Path
    id: str
    rehearsal: bool
    site_box: SiteBox
    opened_s: float = 0.0
    zones: tuple[Region, ...] = ()
    plans: tuple[str, ...] = ()
    journals: Mapping[int, JournalEntry] = field(default_factory=dict)

    @classmethod
    def read(cls, folder: Path) -> "Search":
        path = folder / RECORD_NAME
        try:
            return cls.parse(path.read_bytes(), folder)
        except OSError as error:
            raise BadInputError(f"Cannot read the search {path}: {error.strerror}.") from None

    @classmethod
    def parse(cls, data: bytes, folder: Path) -> "Search":
        try:
            stored = json.loads(data)
            if stored["kcov_search"] > FORMAT:
                raise BadInputError(
                    f"The search in {folder} has format {stored['kcov_search']}, and this release "
                    f"reads up to {FORMAT}. Update kcov_ros."
                )
            return cls(
                folder,
                checked_id(stored["id"]),
                bool(stored["rehearsal"]),
                SiteBox(*map(float, stored["site_box"])),
                float(stored["opened_s"]),
                tuple(Region(shape(zone), str(zone["name"])) for zone in stored["zones"]),
                tuple(map(checked_id, stored["plans"])),
                {
                    int(vehicle): JournalEntry(checked_id(entry["id"]), str(entry["path"]))
                    for vehicle, entry in stored["journals"].items()
                },
            )
        except (ValueError, LookupError, TypeError, AttributeError, shapely.errors.ShapelyError):
            raise BadInputError(
                f"The search in {folder} is damaged. Move that folder away. Its journals can "
                "still be resumed through the parameter `journal`."
            ) from None

    def write(self) -> None:
        stored = {
            "kcov_search": FORMAT,
            "id": self.id,
            "rehearsal": self.rehearsal,
            "site_box": self.site_box,
            "opened_s": self.opened_s,
            "plans": self.plans,
            "journals": {vehicle: entry._asdict() for vehicle, entry in self.journals.items()},
            "zones": [{"name": zone.name, **mapping(zone.shape_lonlat)} for zone in self.zones],
        }
        write_atomically(self.folder / RECORD_NAME, json.dumps(stored) + "\n")

    @property
    def salt_path(self) -> Path:
        return self.folder / SALT_NAME

    @property
    def is_stale(self) -> bool:
        """Whether nothing was opened or recorded in it for hours."""
        times_s = [self.opened_s]
        for path in filter(None, map(self.journal_path, self.journals)):
            with contextlib.suppress(OSError):
                times_s.append(path.stat().st_mtime)
        return time.time() - max(times_s) > STALE_S

    def plan_path(self, plan_id: str) -> Path:
        return self.folder / f"plan-{plan_id}.geojson"

    def journal_path(self, vehicle: int) -> Path | None:
        entry = self.journals.get(vehicle)
        return (self.folder / entry.path).resolve() if entry else None

    def with_journal(self, vehicle: int, journal_id: str, path: Path) -> "Search":
        entry = JournalEntry(journal_id, os.path.relpath(path, self.folder.resolve()))
        return replace(self, journals={**self.journals, vehicle: entry})


def checked_id(text: str) -> str:
    """`text`, if it is safe as a file name, or a ValueError. Ids come from other computers."""
    if not re.fullmatch(r"[0-9a-zA-Z][0-9a-zA-Z-]{0,63}", text):
        raise ValueError(f"{text!r} is no id")
    return text


def searches_in(folder: Path) -> list[Search]:
    """The searches in the subfolders of `folder`, the last one opened first."""
    found = [Search.read(path.parent) for path in folder.glob(f"*/{RECORD_NAME}")]
    return sorted(found, key=lambda search: -search.opened_s)
