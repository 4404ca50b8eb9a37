"""Cursor on Target: the shapes, routes and markers in an ATAK data package."""

from xml.etree.ElementTree import Element

from kcov_ros.errors import BadInputError
from kcov_ros.formats.areas.feature import Axes, Feature, FeatureLayer, positions
from kcov_ros.geo.frame import Floats
from kcov_ros.parsing.xml_tree import parse_xml

_RECTANGLE, _DRAWN = "u-d-r", "u-"  # prefixes of CoT event types


def read_cot(root: Element, source: str) -> FeatureLayer:
    layer = FeatureLayer(source, "CoT", "EPSG:4326", Axes.NAMED)
    for number, event in enumerate(root.iter("event"), 1):
        contact = event.find("detail/contact")
        name = contact.get("callsign") if contact is not None else None
        stated = {"name": name, "remarks": event.findtext("detail/remarks")}
        feature = Feature.described(stated, f"event {number}")
        try:
            _fill(feature, event, source)
        except ValueError as error:
            raise BadInputError(
                f"{source}: {feature.label} has broken coordinates: {str(error)[:100]}. "
                "Export it again."
            ) from None
        layer.add(feature)
    return layer


def _fill(feature: Feature, event: Element, source: str) -> None:
    kind = event.get("type", "")
    # A freehand drawing holds each stroke as an event of its own, in an attribute.
    strokes = [line for link in event.iter("link") if (line := link.get("line"))]
    for drawn in [parse_xml(stroke, source) for stroke in strokes] or [event]:
        lonlat = _vertices(drawn)
        is_closed = (
            kind.startswith(_RECTANGLE) or drawn.find(".//polyline[@closed='true']") is not None
        )
        if len(lonlat) > 2 and (is_closed or (lonlat[0] == lonlat[-1]).all()):
            feature.polygons.append([lonlat])
        elif len(lonlat) > 1:
            feature.lines.append(lonlat)
    if not feature.polygons and not feature.lines:
        feature.points = [_placed(event.findall("point"))] if event.findall("point") else []
        axes_m = [float(e.get(a, 0)) for e in event.iter("ellipse") for a in ("major", "minor")]
        if axes_m and kind.startswith(_DRAWN):  # an ellipse becomes the circle that holds it
            feature.radius_m = str(max(axes_m))


def _vertices(event: Element) -> Floats:
    links = [point.split(",") for link in event.iter("link") if (point := link.get("point"))]
    return positions(links)[:, ::-1] if links else _placed(list(event.iter("vertex")))


def _placed(points: list[Element]) -> Floats:
    return positions([[point.get("lon", ""), point.get("lat", "")] for point in points])
