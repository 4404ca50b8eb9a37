"""Reads a `Site` from the user's area files."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyproj
import shapely

from kcov_ros.errors import BadInputError
from kcov_ros.formats import antimeridian
from kcov_ros.formats.areas import selection
from kcov_ros.formats.areas.coordinates import place_name, to_wgs84
from kcov_ros.formats.areas.feature import Axes, Feature, FeatureLayer
from kcov_ros.formats.areas.files import read_layers
from kcov_ros.formats.areas.osm import OSM_KIND
from kcov_ros.formats.areas.roles import AREA, NO_FLY, START, TARGET, TITLES, some, sort_by_role
from kcov_ros.formats.areas.shapes import Shaper
from kcov_ros.geo.frame import GeoPoint
from kcov_ros.geo.longitude import wrapped
from kcov_ros.geo.site import Region, Site
from kcov_ros.parsing.text import Warn, ignore
from kcov_ros.settings.reading import ReadSettings

_DEFAULTS = ReadSettings()
_ELSEWHERE_M = 100_000.0
_WGS84 = pyproj.Geod(ellps="WGS84")


@dataclass(frozen=True)
class AreaContents:
    """The regions and start in one area file. `regions` has the keys target, area, no_fly."""

    kind: str
    regions: dict[str, tuple[Region, ...]]
    start: GeoPoint | None
    ignored: Counter[str]


Contents = AreaContents  # its name in release 0.1


def read_site(
    targets: Path,
    area: Path | None = None,
    no_fly: Path | None = None,
    start: GeoPoint | None = None,
    settings: ReadSettings = _DEFAULTS,
    warn: Warn = ignore,
) -> Site:
    """Read a site from a targets file, and optional files for the flight area and no-fly zones.

    `area` and `start` replace those in the targets file. No-fly zones add up over all files.
    """
    paths = _distinct({TARGET: targets, AREA: area, NO_FLY: no_fly})
    files = _read_files(paths, settings, warn)
    main = files[TARGET]
    searched = main.regions[TARGET] or _stand_in(main, TARGET, paths[TARGET], warn)
    zones = _zones(files, paths, area, no_fly, start, warn)
    for role in paths.keys() - {TARGET}:
        check_same_place(searched, _all(files[role]), paths[role], warn)
    lon = _centre_lon(searched)
    return Site(_near(searched, lon), _near(zones.area, lon), _near(zones.no_fly, lon), zones.start)


def read_zones(
    area: Path | None = None,
    no_fly: Path | None = None,
    start: GeoPoint | None = None,
    settings: ReadSettings = _DEFAULTS,
    warn: Warn = ignore,
) -> Site:
    """Read a site without targets, for when those arrive in a ROS message."""
    paths = _distinct({AREA: area, NO_FLY: no_fly})
    return _zones(_read_files(paths, settings, warn), paths, area, no_fly, start, warn)


def read_contents(
    path: Path, settings: ReadSettings = _DEFAULTS, warn: Warn = ignore
) -> AreaContents:
    """Read one file as if it were the targets file, but accept it without targets."""
    contents = _read_files({TARGET: Path(path)}, settings, warn)[TARGET]
    if not _all(contents):
        raise _nothing_in(contents, TARGET, path)
    lon = _centre_lon(_all(contents))
    return replace(contents, regions={r: _near(own, lon) for r, own in contents.regions.items()})


def geodesic_area_m2(regions: Iterable[Region]) -> float:
    """The area of the regions' union, on the WGS84 ellipsoid."""
    union = shapely.union_all([region.shape_lonlat for region in regions])
    parts = shapely.get_parts(shapely.orient_polygons(union))
    return float(sum(_WGS84.geometry_area_perimeter(part)[0] for part in parts))


def describe_counts(counts: Mapping[str, int]) -> str:
    """Counts as text, such as "1 path, 9 markers"."""

    def plural(noun: str) -> str:
        head, without, tail = noun.partition(" without")
        return head + ("es" if head.endswith("ch") else "s") + without + tail

    return ", ".join(f"{n:,} {noun if n == 1 else plural(noun)}" for noun, n in counts.items())


def _distinct(given: dict[str, Path | None]) -> dict[str, Path]:
    """The paths by role. A file given for two roles keeps only the first, and is read once."""
    paths: dict[str, Path] = {}
    for role, path in given.items():
        if path is not None and Path(path).resolve() not in map(Path.resolve, paths.values()):
            paths[role] = Path(path)
    return paths


def _zones(
    files: dict[str, AreaContents],
    paths: dict[str, Path],
    area: Path | None,
    no_fly: Path | None,
    start: GeoPoint | None,
    warn: Warn,
) -> Site:
    def contents(path: Path) -> AreaContents:
        return next(files[role] for role in paths if paths[role].resolve() == Path(path).resolve())

    allowed = next((file.regions[AREA] for file in files.values() if file.regions[AREA]), ())
    if area is not None:
        allowed = contents(area).regions[AREA] or _stand_in(contents(area), AREA, area, warn)
    barred = [zone for file in files.values() for zone in file.regions[NO_FLY]]
    if no_fly is not None and not contents(no_fly).regions[NO_FLY]:
        barred += _stand_in(contents(no_fly), NO_FLY, no_fly, warn)
    for role, file in files.items():
        for other in (AREA,) if role == TARGET else (TARGET, AREA):
            if file.regions[other] not in ((), allowed):
                warn(f"What {paths[role]} marks as {TITLES[other]} is not used.")
    start = start or next((file.start for file in files.values() if file.start), None)
    return Site((), allowed, tuple(dict.fromkeys(barred)), start)


def _read_files(
    paths: dict[str, Path], settings: ReadSettings, warn: Warn
) -> dict[str, AreaContents]:
    named = (
        selection.names_in_where(settings.where),
        selection.name_in_priority(settings.priority_from),
    )
    layers = {
        role: read_layers(path, settings.encoding, warn, *(named if role == TARGET else ((), "")))
        for role, path in paths.items()
    }
    every = [layer for own in layers.values() for layer in own]
    # If there is a bare list, --axis-order is meant for it, and must not swap a correct GeoJSON
    # file.
    only_lists = any(layer.axes is Axes.OPEN for layer in every)
    for layer in every:
        order = settings.axis_order if layer.axes is Axes.OPEN or not only_lists else ""
        to_wgs84(layer, settings.crs, order, warn)
    chosen = {TARGET: settings.select, AREA: settings.select_area, NO_FLY: settings.select_no_fly}
    files = {}
    for role, path in paths.items():
        # Names are looked for in the file given for their role, or else in the targets file.
        picks = {r: names for r, names in chosen.items() if role == (r if r in paths else TARGET)}
        files[role] = _contents(layers[role], role, picks, str(path), settings, warn)
    return files


def _contents(
    layers: list[FeatureLayer],
    default: str,
    picks: dict[str, str],
    source: str,
    settings: ReadSettings,
    warn: Warn,
) -> AreaContents:
    ignored = sum((layer.ignored for layer in layers), Counter[str]())
    features = [feature for layer in layers for feature in layer.features]
    if default == NO_FLY and any(layer.kind == OSM_KIND for layer in layers):
        warn(
            f"{source}: of OpenStreetMap's objects, only buildings are zones, not masts or cables."
        )
    by_role = sort_by_role(features, default, picks, source, ignored, warn)
    if default == TARGET and by_role[TARGET]:
        by_role[TARGET] = _targets(by_role[TARGET], source, settings, ignored, warn)
    shaper = Shaper(source, settings, ignored)
    regions = {role: shaper.regions(by_role[role], role) for role in (TARGET, AREA, NO_FLY)}
    shaper.report(warn)
    if by_role[AREA] and not regions[AREA] and default != AREA:
        labels = some([feature.label for feature in by_role[AREA]])
        warn(f"{source}: {labels} should be the flight area, but encloses nothing. It is not used.")
    if ignored and any(regions.values()):
        linked = " Links are never followed." if "network link" in ignored else ""
        warn(f"{source}: ignored {describe_counts(ignored)}.{linked}")
    kind = ", ".join(dict.fromkeys(layer.kind for layer in layers))
    return AreaContents(kind, regions, _start(by_role[START], source, warn), ignored)


def _targets(
    features: list[Feature], source: str, settings: ReadSettings, ignored: Counter[str], warn: Warn
) -> list[Feature]:
    """The target features, without duplicates, and with --where and --priority-from applied.

    Only targets are picked by attribute, so that no condition can drop a no-fly zone.
    """
    distinct = selection.without_copies(features)
    ignored += Counter({"repeated feature": len(features) - len(distinct)})
    features = distinct
    if settings.where:
        picked = selection.picked_by(settings.where, features, source, warn)
        ignored += Counter({"unselected feature": len(features) - len(picked)})
        features = picked
    else:
        selection.warn_of_mixed_targets(features, source, warn)
    if settings.priority_from:
        features = selection.with_priorities(settings.priority_from, features, source, warn)
    return features


def _start(features: list[Feature], source: str, warn: Warn) -> GeoPoint | None:
    places = {tuple(feature.points[0][0].tolist()) for feature in features}
    if len(places) > 1:
        warn(f"{source} has {len(places)} start points, so none is used. Give --start LAT,LON.")
    if len(places) != 1:
        return None
    lon, lat = places.pop()
    return GeoPoint(lat, wrapped(lon))


def _all(contents: AreaContents) -> list[Region]:
    return [region for regions in contents.regions.values() for region in regions]


def _stand_in(contents: AreaContents, role: str, path: Path, warn: Warn) -> tuple[Region, ...]:
    """The regions to use when a file marks none for `role`: its flight area, or its targets."""
    other = AREA if role == TARGET else TARGET
    if not contents.regions[other]:
        raise _nothing_in(contents, role, path)
    warn(f"{path} marks no {TITLES[role]}, so what it marks as {TITLES[other]} serves for that.")
    return contents.regions[other]


def _nothing_in(contents: AreaContents, role: str, path: Path) -> BadInputError:
    held = Counter(
        {f"{r.replace('_', '-')} polygon": len(own) for r, own in contents.regions.items()}
    )
    rest = describe_counts(held + contents.ignored)
    remedy = "Draw them as polygons, and export the file again."
    if role == TARGET and {"marker", "path"} & set(contents.ignored):
        remedy = "To search round points and lines, give --buffer METRES."
    elif "network link" in contents.ignored:
        remedy = "Links are never followed: download the file that it points to."
    elif +held:
        remedy = "Give features a `role` property, or pick them by name."
    only = f", only {rest}" if rest else ""
    return BadInputError(f"{path} holds no polygon to serve as {TITLES[role]}{only}. {remedy}")


def _centre_lon(regions: Iterable[Region]) -> float:
    west, _, east, _ = next(iter(regions)).shape_lonlat.bounds
    return wrapped((west + east) / 2)


def _near(regions: Iterable[Region], lon: float) -> tuple[Region, ...]:
    moved = list(regions)
    west, _, east, _ = shapely.bounds([region.shape_lonlat for region in moved]).reshape(-1, 4).T
    for index in np.flatnonzero(abs((west + east) / 2 - lon) > 180):
        shape = antimeridian.moved_near(moved[index].shape_lonlat, lon)
        moved[index] = replace(moved[index], shape_lonlat=shape)
    return tuple(moved)


def check_same_place(
    targets: tuple[Region, ...], others: list[Region], path: Path, warn: Warn
) -> None:
    """Warn if `others` lie far from the targets, and refuse them if their axes seem swapped.

    No-fly zones with swapped axes would lie on another continent, and guard nothing.
    """
    lon, lat = shapely.get_coordinates(targets[0].shape_lonlat)[0]
    west, south, east, north = shapely.bounds([r.shape_lonlat for r in _near(others, lon)]).T

    def distance_m(x: float, y: float) -> float:
        nearest = np.clip(x, west, east), np.clip(y, south, north)
        return float(np.min(_WGS84.inv(np.full_like(west, x), np.full_like(west, y), *nearest)[2]))

    apart_m = distance_m(lon, lat)
    if apart_m <= _ELSEWHERE_M:
        return
    where = f"{path} lies {apart_m / 1000:,.0f} km from the targets at {place_name(lat, lon)}"
    if abs(lon) <= 90 and distance_m(lat, lon) <= _ELSEWHERE_M:
        raise BadInputError(
            f"{where}, but beside them if latitude and longitude are swapped. One of the two files "
            "has them the wrong way round: check each with `kcov inspect`, and correct it."
        )
    warn(f"{where}. Check that it is the right file.")
