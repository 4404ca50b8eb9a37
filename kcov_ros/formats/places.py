"""The places to look, likeliest first: as text, GeoJSON, KML and GPX.

`grid` is "mgrs", "utm", or empty for degrees alone.
"""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement

import shapely
from shapely.geometry import mapping, shape

from kcov_ros.errors import BadInputError
from kcov_ros.formats import antimeridian, kml
from kcov_ros.formats.atomic import write_atomically
from kcov_ros.formats.stored import stored_features
from kcov_ros.geo.frame import GeoPoint
from kcov_ros.geo.grid import position_facts, position_text
from kcov_ros.types.likely_place import LikelyPlace, leading

FORMAT = 1
PLACE_SUFFIXES = (".geojson", ".json", ".kml", ".gpx")
_LISTED = 10


def describe_place(place: LikelyPlace, grid: str = "") -> dict[str, Any]:
    """The JSON values of a place, without its outline."""
    return {
        "name": place.name,
        **position_facts(place.position, grid),
        "probability": round(place.probability, 6),
        "pod": round(place.pod, 3),
    }


def chance_text(chance: float) -> str:
    """A probability as a percentage, but never 0 or 100 %, since no search is sure of either."""
    return "<1 %" if chance < 0.01 else f"{min(int(chance * 100 + 1e-6), 99)} %"


def place_lines(places: Sequence[LikelyPlace], grid: str = "") -> list[str]:
    """A heading and the first few places, for a terminal."""
    worth, lines = leading(places), []
    for rank, each in enumerate(worth[:_LISTED], start=1):
        name = each.name if each.name.isprintable() else repr(each.name)
        lines.append(
            f"{rank:4}. {chance_text(each.probability):>4}  {position_text(each.position, grid)}  "
            f"POD {chance_text(each.pod):>4}  {name}"
        )
    if len(worth) > _LISTED:
        lines.append(f"      and {len(worth) - _LISTED} more that are worth a look.")
    heading = f"Where to look, of {len(places)} places, by the chance that each holds a phone:"
    return [heading, *lines] if places else []


def write_places(places: Sequence[LikelyPlace], path: Path, grid: str = "") -> None:
    """Write all places as GeoJSON, or those worth a look as KML or GPX, by the file's suffix."""
    check_places_suffix(path)
    writers = {".kml": places_kml, ".gpx": places_gpx}
    if writer := writers.get(path.suffix.lower()):
        write_atomically(path, writer(leading(places), grid))
    else:
        write_atomically(path, _geojson(places, grid))


def check_places_suffix(path: Path) -> None:
    if path.suffix.lower() not in PLACE_SUFFIXES:
        raise BadInputError(
            f"Cannot tell the format of {path}. End its name in .geojson, .kml or .gpx."
        )


def read_places(path: Path) -> list[LikelyPlace]:
    """Read the GeoJSON that `write_places` wrote."""
    fault = "is not a list of places. Make one with kcov localize --places."
    with stored_features(path, "places", FORMAT, fault) as features:
        return [*map(_place, features)]


def places_kml(places: Sequence[LikelyPlace], grid: str = "", first_rank: int = 1) -> str:
    """The places as KML. `first_rank` numbers a part of the list, such as one team's place."""
    root, document = kml.new_document("Where to look")
    add_places(document, places, grid, first_rank)
    return kml.as_text(root)


def add_places(
    document: Element, places: Sequence[LikelyPlace], grid: str = "", first_rank: int = 1
) -> None:
    """Add a folder with a pin and an outline for each place to a KML document."""
    style = SubElement(document, "Style", id="place")
    kml.leaf(style, "LineStyle/color", "ff0c59e8")
    kml.leaf(style, "PolyStyle/color", "600c59e8")
    kml.leaf(style, "BalloonStyle/text", "$[description]")  # a balloon would show a name as HTML
    folder = SubElement(document, "Folder")
    kml.leaf(folder, "name", "Where to look")
    for place, title, note in _labelled(places, grid, first_rank):
        pin, outline = SubElement(folder, "Placemark"), SubElement(folder, "Placemark")
        for mark, name in ((pin, title), (outline, f"{title} (outline)")):
            kml.leaf(mark, "name", name)
            kml.leaf(mark, "description", note.replace("<", "under "))
            kml.leaf(mark, "styleUrl", "#place")
        kml.add_point(pin, place.position)
        kml.add_polygons(outline, place.shape_lonlat)


def places_gpx(places: Sequence[LikelyPlace], grid: str = "", first_rank: int = 1) -> str:
    """The places as GPX waypoints. The rank in each name keeps a handheld from merging two."""
    root = kml.new_gpx("Where to look")
    for place, title, note in _labelled(places, grid, first_rank):
        facts = position_facts(place.position)
        point = SubElement(root, "wpt", lat=f"{facts['lat']:.8f}", lon=f"{facts['lon']:.8f}")
        kml.leaf(point, "name", title)
        kml.leaf(point, "cmt", note)
    return kml.as_text(root)


def _labelled(
    places: Sequence[LikelyPlace], grid: str, first_rank: int
) -> Iterator[tuple[LikelyPlace, str, str]]:
    for rank, place in enumerate(places, start=first_rank):
        note = (
            f"Chance of a phone: {chance_text(place.probability)}. POD: {chance_text(place.pod)}. "
            f"At {position_text(place.position, grid)}."
        )
        yield place, f"{rank}. {place.name}", note


def _geojson(places: Sequence[LikelyPlace], grid: str) -> str:
    features = [
        {
            "type": "Feature",
            "properties": {"role": "place", "rank": rank, **describe_place(place, grid)},
            "geometry": mapping(shapely.orient_polygons(antimeridian.cut(place.shape_lonlat))),
        }
        for rank, place in enumerate(places, start=1)
    ]
    document = {"type": "FeatureCollection", "kcov": {"format": FORMAT}, "features": features}
    return json.dumps(document, allow_nan=False) + "\n"


def _place(feature: dict[str, Any]) -> LikelyPlace:
    facts = feature["properties"]
    lat, lon, probability, pod = (float(facts[key]) for key in ("lat", "lon", "probability", "pod"))
    if not (abs(lat) <= 90 and abs(lon) <= 180 and 0 <= probability <= 1 and 0 <= pod <= 1):
        raise ValueError
    outline = antimeridian.polygons_in(antimeridian.continuous(shape(feature["geometry"]), lon))
    return LikelyPlace(str(facts["name"]), GeoPoint(lat, lon), probability, pod, outline)
