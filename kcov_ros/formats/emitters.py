"""Located emitters, as GeoJSON and as KML."""

import json
from collections.abc import Iterable, Iterator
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
from kcov_ros.formats.text import read_json
from kcov_ros.geo.frame import GeoPoint
from kcov_ros.rf.estimate import Estimate

FORMAT = 1


def write_emitters(estimates: Iterable[Estimate], path: Path) -> None:
    """KML if the name ends in .kml, and GeoJSON if in .geojson or .json."""
    check_suffix(path)
    write_atomically(path, (_kml if path.suffix.lower() == ".kml" else _geojson)(estimates))


def check_suffix(path: Path) -> None:
    if path.suffix.lower() not in (".geojson", ".json", ".kml"):
        raise BadInputError(f"Cannot tell the format of {path}. End its name in .geojson or .kml.")


def read_emitters(path: Path) -> list[Estimate]:
    """Read the GeoJSON that `write_emitters` wrote."""
    document = read_json(path)
    try:
        if (found := document["kcov"]["format"]) > FORMAT:
            raise BadInputError(
                f"{path} has emitter format {found}, and this kcov_ros reads {FORMAT}. Upgrade it."
            )
        features = {
            (each["properties"]["role"], each["properties"]["id"]): each
            for each in document["features"]
        }
        return [
            _estimate(feature, features.get(("region95", name)))
            for (role, name), feature in features.items()
            if role == "emitter"
        ]
    except (AttributeError, LookupError, TypeError, ValueError, shapely.errors.ShapelyError):
        raise BadInputError(
            f"{path} is not an emitters file. Make one with kcov localize."
        ) from None


def describe(estimate: Estimate) -> dict[str, Any]:
    """The JSON values of an estimate, without its region."""
    position, radius_m = estimate.position, estimate.radius95_m
    return {
        "id": estimate.id,
        "lat": position and round(position.lat, 8),
        "lon": position and round(position.lon, 8),
        "radius95_m": radius_m and round(radius_m, 1),
        "reason": estimate.reason,
    }


def _estimate(point: dict[str, Any], region: dict[str, Any] | None) -> Estimate:
    facts = point["properties"]
    name, reason = str(facts["id"]), str(facts["reason"])
    if point["geometry"] is None or region is None:
        return Estimate(name, reason=reason)
    lon, lat = point["geometry"]["coordinates"][:2]
    parts = shapely.get_parts(antimeridian.continuous(shape(region["geometry"]), lon))
    whole = shapely.union_all(parts)
    return Estimate(name, GeoPoint(lat, lon), float(facts["radius95_m"]), whole, reason)


def _for_files(region_lonlat: BaseGeometry) -> BaseGeometry:
    return shapely.orient_polygons(shapely.set_precision(antimeridian.cut(region_lonlat), 1e-8))


def _geojson(estimates: Iterable[Estimate]) -> str:
    features = [feature for estimate in estimates for feature in _features(estimate)]
    document = {"type": "FeatureCollection", "kcov": {"format": FORMAT}, "features": features}
    return json.dumps(document, allow_nan=False) + "\n"


def _features(estimate: Estimate) -> Iterator[dict[str, Any]]:
    facts = describe(estimate)
    point = estimate.position and {"type": "Point", "coordinates": [facts["lon"], facts["lat"]]}
    yield {"type": "Feature", "properties": {"role": "emitter", **facts}, "geometry": point}
    if estimate.region_lonlat is not None:
        yield {
            "type": "Feature",
            "properties": {"role": "region95", **facts},
            "geometry": mapping(_for_files(estimate.region_lonlat)),
        }


def _kml(estimates: Iterable[Estimate]) -> str:
    root, document = kml.new_document("Emitters")
    style = SubElement(document, "Style", id="region95")
    kml.leaf(style, "LineStyle/color", "ff0000ff")
    kml.leaf(style, "PolyStyle/color", "400000ff")
    for estimate in estimates:
        _placemarks(document, estimate)
    return kml.as_text(root)


def _placemarks(document: Element, estimate: Estimate) -> None:
    mark = SubElement(document, "Placemark")
    kml.leaf(mark, "name", estimate.id)
    size = f"95 % within {estimate.radius95_m:.0f} m. " if estimate.radius95_m else ""
    kml.leaf(mark, "description", escape(size + estimate.reason))  # viewers show this as HTML
    if estimate.position is None or estimate.region_lonlat is None:
        return
    kml.leaf(mark, "Point/coordinates", f"{estimate.position.lon:.8f},{estimate.position.lat:.8f}")
    region = SubElement(document, "Placemark")
    kml.leaf(region, "name", f"{estimate.id} (95 % region)")
    kml.leaf(region, "styleUrl", "#region95")
    kml.add_polygons(region, estimate.region_lonlat)
