"""Helpers for writing KML and GPX."""

import re
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import shapely
from shapely.geometry.base import BaseGeometry

from kcov_ros.formats import antimeridian
from kcov_ros.geo.frame import GeoPoint
from kcov_ros.geo.longitude import wrapped

_NOT_XML = re.compile("[^\t\n\r -\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def new_document(name: str) -> tuple[Element, Element]:
    """A new KML root element, and the Document element in it."""
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = SubElement(root, "Document")
    leaf(document, "name", name)
    return root, document


def new_gpx(name: str) -> Element:
    root = Element(
        "gpx", version="1.1", creator="kcov_ros", xmlns="http://www.topografix.com/GPX/1/1"
    )
    leaf(root, "metadata/name", name)
    return root


def leaf(parent: Element, path: str, text: object) -> None:
    """Add new nested elements, the last of which holds `text`."""
    for tag in path.split("/"):
        parent = SubElement(parent, tag)
    parent.text = _NOT_XML.sub("\ufffd", str(text))


def add_point(placemark: Element, point: GeoPoint) -> None:
    leaf(placemark, "Point/coordinates", f"{wrapped(point.lon):.8f},{point.lat:.8f}")


def add_polygons(placemark: Element, shape_lonlat: BaseGeometry) -> None:
    parts = shapely.get_parts(shapely.orient_polygons(antimeridian.cut(shape_lonlat)))
    parent = SubElement(placemark, "MultiGeometry") if len(parts) > 1 else placemark
    for part in parts:
        polygon = SubElement(parent, "Polygon")
        for index, ring in enumerate(shapely.get_rings(part)):
            corners = " ".join(f"{lon:.9f},{lat:.9f}" for lon, lat in ring.coords)
            side = "inner" if index else "outer"
            leaf(polygon, f"{side}BoundaryIs/LinearRing/coordinates", corners)


def as_text(root: Element) -> str:
    indent(root)
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + tostring(root, encoding="unicode") + "\n"
