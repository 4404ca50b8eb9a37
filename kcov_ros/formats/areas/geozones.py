"""The UAS geographical zones that aviation authorities publish: EUROCAE ED-269 and ED-318.

ED-318 is GeoJSON with a circle in the geometry's `extent`. ED-269 is rewritten to that form.
Their heights and hours are not used: a zone holds at every height and at all times.
"""

from typing import Any

from kcov_ros.errors import BadInputError

_OPEN = "NO_RESTRICTION"
_RESTRICTIONS = {"PROHIBITED", "REQ_AUTHORISATION", "REQ_AUTHORIZATION", "CONDITIONAL", "USPACE"}


def as_geojson(document: Any, source: str) -> Any:
    """An ED-269 document as a list of GeoJSON features; any other as it is."""
    zones = document
    if isinstance(document, dict):
        zones = document.get("UASZoneList", document.get("features", [document]))
    if not isinstance(zones, list) or not any(map(_volumes, zones)):
        return document
    features = []
    for number, zone in enumerate(zones, 1):
        if not (volumes := _volumes(zone)):
            raise BadInputError(
                f"{source}: zone {number} has no `horizontalProjection` in its geometry, as "
                "ED-269 asks. Download the file again."
            )
        properties = {key: value for key, value in zone.items() if key != "geometry"}
        properties |= {"type": zone.get("restriction"), "role": "no_fly"}
        geometry = {"type": "GeometryCollection", "geometries": list(map(_outline, volumes))}
        features.append({"type": "Feature", "properties": properties, "geometry": geometry})
    return features


def is_geozone(properties: dict[str, Any], geometry: Any) -> bool:
    """Whether a feature is a UAS zone: it states a restriction, or has ED-318's `layer`."""
    layer = geometry.get("layer") if isinstance(geometry, dict) else None
    return (isinstance(layer, dict) and "upperReference" in layer) or (
        "identifier" in properties and _restriction(properties) in {*_RESTRICTIONS, _OPEN}
    )


def is_open_to_all(properties: dict[str, Any]) -> bool:
    return _restriction(properties) == _OPEN


def _restriction(properties: dict[str, Any]) -> str:
    return str(properties.get("restriction") or properties.get("type")).upper()


def _volumes(zone: Any) -> list[dict[str, Any]]:
    """The volumes of an ED-269 zone, or none unless every one has an outline."""
    volumes = zone.get("geometry") if isinstance(zone, dict) else None
    volumes = volumes if isinstance(volumes, list) else [volumes]
    outlines = [v.get("horizontalProjection") if isinstance(v, dict) else None for v in volumes]
    return volumes if all(isinstance(outline, dict) for outline in outlines) else []


def _outline(volume: dict[str, Any]) -> dict[str, Any]:
    """A volume's horizontal geometry, with the unit of its radius if that is known.

    Where heights are in feet, a radius may be in either unit. Metres give the larger zone.
    """
    outline = volume["horizontalProjection"]
    in_metres = str(volume.get("uomDimensions") or "M").upper() == "M"
    return outline | {"radius_unit": "m"} if "radius" in outline and in_metres else outline
