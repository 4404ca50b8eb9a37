"""A QGroundControl .plan: survey patterns are targets, and the fence is area and no-fly zones."""

from collections.abc import Iterator
from typing import Any

from kcov_ros.errors import BadInputError
from kcov_ros.formats.areas.feature import Axes, Feature, FeatureLayer, positions
from kcov_ros.geo.frame import Floats


def is_qgc_plan(document: Any) -> bool:
    return isinstance(document, dict) and (
        document.get("fileType") == "Plan" or "mission" in document
    )


def read_qgc_plan(document: dict[str, Any], source: str) -> FeatureLayer:
    layer = FeatureLayer(source, "QGroundControl plan", "EPSG:4326", Axes.NAMED)
    try:
        mission = document.get("mission", {})
        for feature in (*_patterns(mission, layer), *_fence(document.get("geoFence", {}))):
            layer.add(feature)
        home = mission.get("plannedHomePosition")
        if isinstance(home, list) and any(home[:2]):
            layer.add(Feature(place="the home position", role="start", points=[_lonlat([home])]))
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise BadInputError(
            f"{source} is a damaged QGroundControl plan ({type(error).__name__}: {error}). "
            "Save it again from QGroundControl."
        ) from None
    return layer


def _lonlat(latlon: Any) -> Floats:
    return positions(latlon)[:, ::-1]


def _patterns(mission: dict[str, Any], layer: FeatureLayer) -> Iterator[Feature]:
    for number, item in enumerate(mission.get("items", []), 1):
        feature = Feature(
            f"{item.get('complexItemType')} {number}", f"item {number}", role="target"
        )
        if "polygon" in item:
            feature.polygons = [[_lonlat(item["polygon"])]]
        elif "polyline" in item:
            feature.lines = [_lonlat(item["polyline"])]
            feature.radius_m = str(item["CorridorWidth"] / 2)
        else:
            layer.ignored["mission item"] += 1
            continue
        yield feature


def _fence(fence: dict[str, Any]) -> Iterator[Feature]:
    first_version = [{"inclusion": True, **fence}] if fence.get("polygon") else []
    zones = [*first_version, *fence.get("polygons", []), *fence.get("circles", [])]
    for number, zone in enumerate(zones, 1):
        role = "area" if zone["inclusion"] else "no_fly"
        feature = Feature(f"fence {number}", "geoFence", role=role, is_fence=role == "area")
        if "circle" in zone:
            feature.points = [_lonlat([zone["circle"]["center"]])]
            feature.radius_m = str(zone["circle"]["radius"])
        else:
            feature.polygons = [[_lonlat(zone["polygon"])]]
        yield feature
