"""GeoJSON, as the standard has it and as CalTopo, older GDAL and people write it."""

import re
from dataclasses import replace
from typing import Any

from kcov_ros.errors import BadInputError
from kcov_ros.formats.areas import geozones
from kcov_ros.formats.areas.feature import Feature, FeatureLayer, positions
from kcov_ros.formats.areas.radius import is_about_size
from kcov_ros.formats.plan_file import refuse_newer_format

_GEOMETRIES = {"point", "linestring", "polygon", "geometrycollection", "circle"}


def read_geojson_lines(documents: list[Any], source: str) -> list[FeatureLayer]:
    """The layers of a file of several JSON values: one per collection, one for loose features."""

    def is_collection(document: Any) -> bool:
        return not _is_feature(document) or "crs" in document

    loose = [document for document in documents if not is_collection(document)]
    collections = [*filter(is_collection, documents), *([loose] if loose else [])]
    return [read_geojson(collection, source) for collection in collections]


def read_geojson(document: Any, source: str) -> FeatureLayer:
    document = geozones.as_geojson(document, source)
    if isinstance(document, list):
        document = {"features": document}
    if not isinstance(document, dict) or not ("features" in document or _is_feature(document)):
        raise BadInputError(
            f"{source} is JSON, but not GeoJSON or a QGroundControl plan. Export it as GeoJSON."
        )
    layer = FeatureLayer(source, "GeoJSON", _crs(document, source))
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
        geometry = entry.get("geometry") if _type(entry) == "feature" else entry
        is_geozone = geozones.is_geozone(properties, geometry)
        if is_geozone and geozones.is_open_to_all(properties):
            layer.ignored["zone without a restriction"] += 1
            continue
        # A circle's radius may stand beside the properties, or in the geometry.
        stated = properties | _other_members(entry) | _other_members(geometry)
        feature = Feature.described(stated, f"feature {number}", (folder,) if folder else ())
        if is_geozone:
            feature.role = feature.role or "no_fly"
            feature.name = feature.name or feature.attributes.get("identifier", "")
        for part in _parts(feature, geometry):
            _fill(*part, layer)
            layer.add(part[0])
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


def _other_members(member: Any) -> dict[str, Any]:
    """The members of a GeoJSON object that may state a radius or its unit."""
    if not isinstance(member, dict):
        return {}
    inner = _properties(member) if _type(member) != "feature" else {}
    sizes = {key: value for key, value in (member | inner).items() if is_about_size(key)}
    if isinstance(extent := sizes.get("extent"), dict) and extent.keys() == {"subType", "radius"}:
        sizes["extent"] = extent | {"unit": "m"}  # ED-318's `uom` is for heights only
    return sizes


def _parts(feature: Feature, geometry: Any) -> list[tuple[Feature, Any]]:
    """(feature, geometry) pairs: a GeometryCollection is split if its members state radii."""
    members = geometry.get("geometries") if isinstance(geometry, dict) else None
    if not isinstance(members, list):
        return [(feature, geometry)]
    parts = []
    for member in members:
        own = Feature.described(_other_members(member), "").attributes
        part = replace(
            feature, polygons=[], lines=[], points=[], attributes=feature.attributes | own
        )
        parts += _parts(part, member)
    is_alike = all(part.attributes == feature.attributes for part, _ in parts)
    return [(feature, geometry)] if is_alike else parts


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


def _fill(feature: Feature, geometry: Any, layer: FeatureLayer) -> None:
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
        _note_sizeless_circle(feature, geometry)
        if kind == "circle":  # no GeoJSON type, but ED-269 and some drawing tools write it
            feature.points.append(positions([geometry.get("center") or geometry["coordinates"]]))
            return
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


def _note_sizeless_circle(feature: Feature, geometry: dict[str, Any]) -> None:
    is_circle = _type(geometry) == "circle" or "extent" in geometry
    sizes = (value for name, value in feature.attributes.items() if is_about_size(name))
    if is_circle and not any(re.search("[1-9]", value) for value in sizes):
        feature.doubt = "is a circle with no radius. Give it one."


def _add_plan_start(member: dict[str, Any], layer: FeatureLayer) -> None:
    refuse_newer_format(member, layer.source)
    layer.kind, layer.crs = "kcov plan", "EPSG:4326"
    match member:
        case {"plan": {"start": {"lat": float(lat), "lon": float(lon)}}}:
            layer.add(Feature(place="the start", role="start", points=[positions([(lon, lat)])]))
