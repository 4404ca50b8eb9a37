"""Reads KML, GPX and CoT. GDAL is not used, so that no link or entity is followed."""

import html
import re
from xml.etree.ElementTree import Element

from kcov_ros.errors import BadInputError
from kcov_ros.formats.areas.cot import read_cot
from kcov_ros.formats.areas.feature import Axes, Feature, FeatureLayer, positions
from kcov_ros.geo.frame import Floats
from kcov_ros.parsing import limits
from kcov_ros.parsing.xml_tree import parse_xml

# ArcGIS, and so Copernicus and UNOSAT, write a feature's attributes as a table in its description.
_TABLE_ROW = re.compile(r"(?i)<t[dh][^<>]*>([^<>]+)</t[dh]>\s*<td[^<>]*>([^<>]*)</td>")
_LONGEST_DESCRIPTION = 50_000
_NOT_FEATURES = {
    "groundoverlay": "image overlay",
    "photooverlay": "image overlay",
    "screenoverlay": "image overlay",
    "networklink": "network link",
}


def read_markup(text: str, source: str) -> FeatureLayer:
    limits.refuse_past(text.count("<Placemark"), limits.MAX_FEATURES, "features", source)
    vertex = r"<(?:trkpt|rtept|gx:coord)\b|,[-\d.]+(?:,[-\d.]+)?[\s<]"
    limits.refuse_matches_past(vertex, text, limits.MAX_VERTICES, "vertices", source)
    root = parse_xml(text, source)
    if root.tag == "gpx":
        return _read_gpx(root, source)
    if root.tag in ("event", "events"):
        return read_cot(root, source)
    if root.tag not in ("kml", "document", "folder", "placemark"):
        raise BadInputError(
            f"{source} is XML (<{root.tag[:30]}>), but neither KML nor GPX. "
            "Export it as KML, GPX, OSM or GeoJSON."
        )
    layer = FeatureLayer(source, "KML", "EPSG:4326")
    _walk_kml(root, (), layer)
    return layer


def _name(element: Element) -> str:
    return " ".join(element.findtext("name", "").split())


def _walk_kml(
    element: Element, folders: tuple[str, ...], layer: FeatureLayer, depth: int = 0
) -> None:
    if element.tag == "placemark":
        layer.add(_placemark(element, folders, layer))
    elif element.tag in _NOT_FEATURES:
        layer.ignored[_NOT_FEATURES[element.tag]] += 1
    elif element.tag in ("kml", "document", "folder"):
        # The outermost document is named after the file, which says nothing of roles.
        if _name(element) and (element.tag == "folder" or depth > 1):
            folders = (*folders, _name(element))
        for child in element:
            _walk_kml(child, folders, layer, depth + 1)


def _placemark(element: Element, folders: tuple[str, ...], layer: FeatureLayer) -> Feature:
    properties = {data.get("name", ""): data.findtext("value") for data in element.iter("data")}
    properties |= {data.get("name", ""): data.text for data in element.iter("simpledata")}
    if description := element.findtext("description"):
        rows = _TABLE_ROW.findall(description[:_LONGEST_DESCRIPTION])
        properties = {name.strip(): html.unescape(value) for name, value in rows} | properties
        description = _TABLE_ROW.sub(" ", description[:_LONGEST_DESCRIPTION])
        properties.setdefault("description", re.sub("<[^<>]*>", " ", description))
    feature = Feature.described(properties, f"placemark {len(layer.features) + 1}", folders)
    feature.name, feature.layer = _name(element) or feature.name, "/".join(folders)
    try:
        _fill(feature, element)
    except ValueError as error:
        raise BadInputError(
            f"{layer.source}: {feature.label} has broken coordinates: {str(error)[:100]}. "
            "KML wants longitude,latitude with decimal points, and a space between vertices."
        ) from None
    return feature


def _fill(feature: Feature, parent: Element) -> None:
    for element in parent:
        if element.tag == "polygon":
            outlines = element.findall("outerboundaryis//coordinates")
            holes = [_tuples(ring) for ring in element.iterfind("innerboundaryis//coordinates")]
            feature.polygons += [[_tuples(ring), *holes] for ring in outlines] or [[]]
        elif element.tag in ("linestring", "linearring", "point"):
            kind = feature.points if element.tag == "point" else feature.lines
            kind += filter(len, map(_tuples, element.iter("coordinates")))
        elif element.tag == "track":
            rows = [row for coord in element.iter("coord") if (row := (coord.text or "").split())]
            feature.lines += filter(len, [positions(rows)])
            feature.is_track = True
        elif element.tag in ("multigeometry", "multitrack"):
            _fill(feature, element)


def _tuples(coordinates: Element) -> Floats:
    text = re.sub(" ?, ?", ",", " ".join((coordinates.text or "").split()))
    rows = [vertex.split(",") for vertex in text.split()]
    if any(len(row) > 3 for row in rows):
        raise ValueError("a vertex has more than three numbers")
    return positions(rows)


def _read_gpx(root: Element, source: str) -> FeatureLayer:
    layer = FeatureLayer(source, "GPX", "EPSG:4326", Axes.NAMED)
    kinds = {"wpt": "waypoint", "rte": "route", "trk": "track"}
    for element in (child for child in root if child.tag in kinds):
        properties = {tag: element.findtext(tag) for tag in ("name", "type", "desc", "cmt")}
        properties |= {tag.tag: tag.text for tag in element.iterfind("extensions//*")}
        if proximity_m := properties.pop("proximity", None):  # Garmin's alarm circle
            properties["radius_m"] = proximity_m
        feature = Feature.described(properties, f"{kinds[element.tag]} {len(layer.features) + 1}")
        feature.is_track = True
        runs = [element.findall("rtept"), *(s.findall("trkpt") for s in element.iter("trkseg"))]
        try:
            feature.lines = [_gpx_positions(run) for run in runs if run]
            feature.points = [_gpx_positions([element])] if element.tag == "wpt" else []
        except ValueError:
            raise BadInputError(
                f"{source}: {feature.label} has a point whose lat or lon is not a number. "
                "Correct or remove it."
            ) from None
        layer.add(feature)
    return layer


def _gpx_positions(points: list[Element]) -> Floats:
    return positions(
        [[p.get(axis, "").replace(",", ".") for axis in ("lon", "lat")] for p in points]
    )
