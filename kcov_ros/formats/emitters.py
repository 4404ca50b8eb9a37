"""Located emitters, as GeoJSON and as KML."""

import json
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement
from xml.sax.saxutils import escape

import shapely
from shapely.geometry import mapping, shape
from shapely.geometry.base import BaseGeometry

from kcov_ros.errors import BadInputError
from kcov_ros.formats import antimeridian, kml
from kcov_ros.formats.atomic import write_atomically
from kcov_ros.formats.places import add_places
from kcov_ros.formats.stored import stored_features
from kcov_ros.geo.frame import GeoPoint
from kcov_ros.geo.grid import position_facts, position_text
from kcov_ros.types.estimate import Estimate
from kcov_ros.types.likely_place import LikelyPlace, leading

FORMAT = 1


def write_emitters(
    estimates: Iterable[Estimate],
    path: Path,
    *,
    places: Sequence[LikelyPlace] = (),
    fleeting: Collection[str] = (),
    grid: str = "",
) -> None:
    """Write the estimates as KML (.kml) or GeoJSON (.geojson, .json).

    KML lists the `places` to look first, and puts the `fleeting` emitters in a hidden folder.
    """
    check_suffix(path)
    is_kml = path.suffix.lower() == ".kml"
    text = _kml(estimates, places, fleeting, grid) if is_kml else _geojson(estimates, grid)
    write_atomically(path, text)


def check_suffix(path: Path) -> None:
    if path.suffix.lower() not in (".geojson", ".json", ".kml"):
        raise BadInputError(f"Cannot tell the format of {path}. End its name in .geojson or .kml.")


def read_emitters(path: Path) -> list[Estimate]:
    """Read the GeoJSON that `write_emitters` wrote."""
    fault = "is not an emitters file. Make one with kcov localize."
    with stored_features(path, "emitter", FORMAT, fault) as stored:
        features = {(each["properties"]["role"], each["properties"]["id"]): each for each in stored}
        return [
            _estimate(feature, features.get(("region95", name)))
            for (role, name), feature in features.items()
            if role == "emitter"
        ]


def describe(estimate: Estimate, grid: str = "") -> dict[str, Any]:
    """The JSON values of an estimate, without its region. `grid` adds "mgrs" or "utm"."""
    return {
        "id": estimate.id,
        **position_facts(estimate.position, grid),
        "radius95_m": estimate.radius95_m and round(estimate.radius95_m, 1),
        "reason": estimate.reason,
        **position_facts(estimate.loudest, grid, "loudest_"),
    }


def estimate_text(estimate: Estimate, grid: str = "") -> str:
    """An estimate in words: its position, where it was loudest, and any reason for doubt."""
    parts = ["Not located."]
    if estimate.position:
        where = position_text(estimate.position, grid)
        parts = [f"{where}  95 % within {estimate.radius95_m:.0f} m."]
    if estimate.loudest:
        parts.append(f"Loudest at {position_text(estimate.loudest, grid)}.")
    return "  ".join([*parts, estimate.reason]).rstrip()


def _estimate(point: dict[str, Any], region: dict[str, Any] | None) -> Estimate:
    facts = point["properties"]
    name, reason = str(facts["id"]), str(facts["reason"])
    loudest = None
    if facts.get("loudest_lat") is not None:
        loudest = GeoPoint(float(facts["loudest_lat"]), float(facts["loudest_lon"]))
    if point["geometry"] is None or region is None:
        return Estimate(name, reason=reason, loudest=loudest)
    lon, lat = point["geometry"]["coordinates"][:2]
    parts = shapely.get_parts(antimeridian.continuous(shape(region["geometry"]), lon))
    whole = shapely.union_all(parts)
    return Estimate(name, GeoPoint(lat, lon), float(facts["radius95_m"]), whole, reason, loudest)


def _for_files(region_lonlat: BaseGeometry) -> BaseGeometry:
    return shapely.orient_polygons(shapely.set_precision(antimeridian.cut(region_lonlat), 1e-8))


def _geojson(estimates: Iterable[Estimate], grid: str) -> str:
    features = [feature for estimate in estimates for feature in _features(estimate, grid)]
    document = {"type": "FeatureCollection", "kcov": {"format": FORMAT}, "features": features}
    return json.dumps(document, allow_nan=False) + "\n"


def _features(estimate: Estimate, grid: str) -> Iterator[dict[str, Any]]:
    facts = describe(estimate, grid)
    point = estimate.position and {"type": "Point", "coordinates": [facts["lon"], facts["lat"]]}
    yield {"type": "Feature", "properties": {"role": "emitter", **facts}, "geometry": point}
    if estimate.region_lonlat is not None:
        yield {
            "type": "Feature",
            "properties": {"role": "region95", **facts},
            "geometry": mapping(_for_files(estimate.region_lonlat)),
        }


def _kml(
    estimates: Iterable[Estimate],
    places: Sequence[LikelyPlace],
    fleeting: Collection[str],
    grid: str,
) -> str:
    root, document = kml.new_document("Where to look, and emitters" if places else "Emitters")
    style = SubElement(document, "Style", id="region95")
    kml.leaf(style, "LineStyle/color", "ff0000ff")
    kml.leaf(style, "PolyStyle/color", "400000ff")
    if places:
        add_places(document, leading(places), grid)
    hidden = Element("Folder")
    kml.leaf(hidden, "name", "Heard in one burst")
    kml.leaf(hidden, "visibility", 0)
    for estimate in estimates:
        is_hidden = bool(places) and estimate.id in fleeting
        _placemarks(hidden if is_hidden else document, estimate, grid, is_hidden)
    if hidden.find("Placemark") is not None:
        document.append(hidden)
    return kml.as_text(root)


def _placemarks(parent: Element, estimate: Estimate, grid: str, is_hidden: bool) -> None:
    def placemark(name: str) -> Element:
        mark = SubElement(parent, "Placemark")
        kml.leaf(mark, "name", name)
        if is_hidden:  # some viewers do not pass a folder's visibility on
            kml.leaf(mark, "visibility", 0)
        return mark

    mark = placemark(estimate.id)
    kml.leaf(mark, "description", escape(estimate_text(estimate, grid)))  # shown as HTML
    if estimate.position is not None and estimate.region_lonlat is not None:
        kml.add_point(mark, estimate.position)
        region = placemark(f"{estimate.id} (95 % region)")
        kml.leaf(region, "styleUrl", "#region95")
        kml.add_polygons(region, estimate.region_lonlat)
    if estimate.loudest is not None:
        kml.add_point(placemark(f"{estimate.id} (loudest)"), estimate.loudest)
