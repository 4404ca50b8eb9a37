"""`kcov inspect`: what is read from an area file, before anything is planned on it."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kcov_ros.cli.flags import add_flags, given_settings
from kcov_ros.cli.output import Output, warn
from kcov_ros.settings.reading import ReadSettings

if TYPE_CHECKING:
    from kcov_ros.formats.site import AreaContents

EXAMPLES = """
kcov inspect search.kmz
kcov inspect caltopo.json --select "Segment A,Segment B"
kcov inspect grading.zip --where "damage_gra=Destroyed,Damaged"
kcov inspect trail.gpx --buffer 50
kcov inspect corners.txt --axis-order latlon
kcov inspect parcels.csv --crs EPSG:32652 --json
"""
_NAMES_SHOWN = 8


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        type=Path,
        metavar="FILE",
        help="GeoJSON, KML, KMZ, Shapefile, GeoPackage, GPX, OSM, a fence, or a list of vertices",
    )
    add_flags(parser, ReadSettings)


def run(args: argparse.Namespace) -> Output:
    from kcov_ros.formats.site import read_contents

    warnings: list[str] = []

    def note(message: str) -> None:
        warnings.append(message)
        warn(message)

    contents = read_contents(args.file, ReadSettings.pick(given_settings(args)), note)
    facts = _facts(contents) | {"warnings": warnings}
    return Output(facts, _describe(args.file, facts))


def _facts(contents: "AreaContents") -> dict[str, Any]:
    import pyproj
    import shapely

    from kcov_ros.formats.site import geodesic_area_m2
    from kcov_ros.geo.longitude import wrapped

    regions = [region for own in contents.regions.values() for region in own]
    shapes = [region.shape_lonlat for region in regions]
    west, south, east, north = shapely.total_bounds(shapes).tolist()
    lon, lat = (west + east) / 2, (south + north) / 2
    geod = pyproj.Geod(ellps="WGS84")
    roles: dict[str, dict[str, Any]] = {
        role: {
            "polygons": len(own),
            "area_m2": geodesic_area_m2(own),
            "names": list(dict.fromkeys(region.name for region in own if region.name)),
        }
        for role, own in contents.regions.items()
        if own
    }
    start = contents.start
    return {
        "format": contents.kind,
        "polygons": len(regions),
        "area_m2": geodesic_area_m2(regions)
        if len(roles) > 1
        else next(iter(roles.values()))["area_m2"],
        "vertices": int(shapely.get_num_coordinates(shapes).sum()),
        "centre": {"lat": lat, "lon": wrapped(lon)},
        "bbox": [wrapped(west), south, wrapped(east), north],
        "width_m": geod.inv(west, lat, east, lat)[2],
        "height_m": geod.inv(lon, south, lon, north)[2],
        "roles": roles,
        "start": start and {"lat": start.lat, "lon": start.lon},
        "ignored": dict(contents.ignored),
    }


def _describe(path: Path, facts: dict[str, Any]) -> str:
    from kcov_ros.formats.areas.coordinates import place_name
    from kcov_ros.formats.areas.roles import TITLES, some
    from kcov_ros.formats.site import describe_counts

    def size(part: dict[str, Any]) -> str:
        area_m2 = part["area_m2"]
        area = f"{area_m2:,.0f} m²" if area_m2 < 1e6 else f"{area_m2 / 1e6:,.2f} km²"
        return f"{describe_counts({'polygon': part['polygons']})}, {area}"

    rows = {}
    for role, part in facts["roles"].items():
        names = some([repr(name[:40]) for name in part["names"]], _NAMES_SHOWN)
        rows[TITLES[role]] = size(part) + (f": {names}" if names else "")
    rows["centre"] = place_name(**facts["centre"])
    rows["extent"] = (
        f"{facts['width_m']:,.0f} m east to west, {facts['height_m']:,.0f} m north to south"
    )
    rows["start"] = facts["start"] and place_name(**facts["start"])
    rows["ignored"] = describe_counts(facts["ignored"])
    lines = [f"  {title:<13} {text}" for title, text in rows.items() if text]
    return "\n".join([f"{path} ({facts['format']}): {size(facts)}", *lines])
