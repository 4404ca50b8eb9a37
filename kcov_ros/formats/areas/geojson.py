"""GeoJSON, as the standard has it and as CalTopo, older GDAL and people write it."""

from typing import Any

from kcov_ros.errors import BadInputError
from kcov_ros.formats.areas.feature import Feature, Layer, positions
from kcov_ros.formats.plan_file import refuse_newer_format

_GEOMETRIES = {"point", "linestring", "polygon", "geometrycollection"}


def read_geojson(document: Any, source: str) -> Layer:
    if isinstance(document, list):
        document = {"features": document}
    if not isinstance(document, dict) or not ("features" in document or _is_feature(document)):
        raise BadInputError(
            f"{source} is JSON, but not GeoJSON or a QGroundControl plan. Export it as GeoJSON."
        )
    layer = Layer(source, "GeoJSON", _crs(document, source))
    entries = document.get("features", [document])
    if not isinstance(entries, list) or not all(_is_feature(entry) for entry in entries):
        raise BadInputError(f"{source} holds features that are not GeoJSON. Export it as GeoJSON.")
    folders = {
        str(entry.get("id")): str(_properties(entry).get("title", ""))
        for entry in entries
        if _properties(entry).get("class") == "Folder"  # CalTopo's
    }
    for number, entry in enumerate(entries, 1):
        properties = _properties(entry)
        if properties.get("class") == "Folder" and not entry.get("geometry"):
            continue
        folder = folders.get(str(properties.get("folderId", "")))
        feature = Feature.described(properties, f"feature {number}", (folder,) if folder else ())
        _fill(feature, entry.get("geometry") if _type(entry) == "feature" else entry, layer)
        layer.add(feature)
    if isinstance(document.get("kcov"), dict):
        _add_plan_start(document["kcov"], layer)
    return layer


def _type(member: dict[str, Any]) -> str:
    return str(member.get("type", "feature" if "geometry" in member else "")).strip().lower()


def _is_feature(entry: Any) -> bool:
    return isinstance(entry, dict) and _type(entry).removeprefix("multi") in {
        "feature",
        *_GEOMETRIES,
    }


def _properties(entry: dict[str, Any]) -> dict[str, Any]:
    properties = entry.get("properties")
    return properties if isinstance(properties, dict) else {}


def _crs(member: dict[str, Any], source: str) -> str:
    """The `crs` member of the 2008 specification."""
    match member.get("crs"):
        case None:
            return ""
        case str(name) | {"properties": {"name": str(name)}}:
            return name
        case {"properties": {"code": code}}:
            return f"EPSG:{code}"
    raise BadInputError(
        f"{source} has a `crs` that is a link or has no name, and links are never followed. "
        "Remove it and give --crs, or export the file in WGS84."
    )


def _fill(feature: Feature, geometry: Any, layer: Layer) -> None:
    if geometry is None:
        return
    try:
        kind = _type(geometry)
        if (own := _crs(geometry, layer.source)) and own != layer.crs:
            if layer.crs or layer.features:
                raise ValueError("it has a coordinate system of its own")
            layer.crs = own
        if kind == "geometrycollection":
            for member in geometry["geometries"]:
                _fill(feature, member, layer)
            return
        if kind.removeprefix("multi") not in _GEOMETRIES:
            raise ValueError(f"the type {kind[:30]!r} is unknown")
        coordinates = geometry["coordinates"]
        parts = coordinates if kind.startswith("multi") else [coordinates]
        if kind.endswith("polygon"):
            feature.polygons += [[positions(ring) for ring in rings] for rings in parts or [[]]]
        elif kind.endswith("linestring"):
            feature.lines += [positions(line) for line in parts if line]
        else:
            feature.points += [positions([point]) for point in parts if point]
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        why = error if isinstance(error, ValueError) else "its coordinates do not fit its type"
        raise BadInputError(
            f"{layer.source}: {feature.label} has a broken geometry: {why}. Correct or remove it."
        ) from None


def _add_plan_start(member: dict[str, Any], layer: Layer) -> None:
    refuse_newer_format(member, layer.source)
    layer.kind, layer.crs = "kcov plan", "EPSG:4326"
    match member:
        case {"plan": {"start": {"lat": float(lat), "lon": float(lon)}}}:
            layer.add(Feature(place="the start", role="start", points=[positions([(lon, lat)])]))
