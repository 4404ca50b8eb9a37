"""The plan as an RFC 7946 FeatureCollection. docs/files.md describes the format."""

import json
import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from shapely.geometry import shape

from kcov_ros.assessment.edits import restated, retimed
from kcov_ros.errors import BadInputError
from kcov_ros.formats import antimeridian
from kcov_ros.formats.atomic import write_atomically
from kcov_ros.geo.frame import GeoPoint
from kcov_ros.geo.ground import Ground
from kcov_ros.geo.site import Region, Site
from kcov_ros.parsing.text import read_json
from kcov_ros.types.plan import TRANSIT, Plan, Sortie, Stop, checked_dwells_s, corners_of, digest

FORMAT = 2
_DECIMALS = 9
_NOT_SUMMARY = ("format", "settings", "plan")

Json = dict[str, Any]


def write_plan(plan: Plan, path: Path) -> None:
    """Write the plan as GeoJSON, one feature to a line so that files can be compared as text."""
    assert plan.site.start is not None
    version = 1 if plan.keeps_route_id else FORMAT
    member = {"format": version, **plan.summary, "settings": plan.settings}
    member["plan"] = {
        "id": plan.id,
        "origin": {"lat": plan.origin.lat, "lon": plan.origin.lon},
        "start": {"lat": plan.site.start.lat, "lon": plan.site.start.lon},
        "measured": [
            {"lat": stop.lat, "lon": stop.lon, "alt_m": stop.alt_m, "waypoint": stop.waypoint}
            for stop in plan.measured
        ],
    }
    if not plan.keeps_route_id:
        member["plan"] |= {
            "route_id": plan.route_id,
            "proved_for": _proved_for(plan),
            "timed_for": _timed_for(plan),
        }
    if plan.ground:
        member["plan"]["ground"] = plan.ground.to_json()
    features = ",\n".join(_features(plan))
    head = f'{{"type": "FeatureCollection",\n"kcov": {_dumps(plain_json(member))}'
    write_atomically(path, f'{head},\n"features": [\n{features}\n]}}\n')


def closer_look_paths(folder: Path) -> list[Path]:
    """A run's closer-look plans, in order: plan_refine.geojson, plan_refine_2.geojson and so on."""
    later = sorted(folder.glob("plan_refine_[0-9]*.geojson"), key=lambda p: (len(p.name), p.name))
    return [*folder.glob("plan_refine.geojson"), *later]


def read_plan(path: Path) -> Plan:
    """Read a plan file.

    If its targets, zones, range or dwells were edited, the summary is computed again. An edited
    route is refused.
    """
    document = read_json(path)
    if not isinstance(document, dict) or not isinstance(document.get("kcov"), dict):
        raise BadInputError(
            f"{path} is not a plan: it has no `kcov` member. Give a file made by `kcov plan`."
        )
    refuse_newer_format(document["kcov"], path)
    try:
        plan, stored = _plan(document), document["kcov"]["plan"]
        route_id = stored["id" if plan.keeps_route_id else "route_id"]
        unedited = plan.route_id == route_id and _waypoints_match(plan, document)
        is_proved = stored.get("proved_for") == _proved_for(plan)
        is_timed = stored.get("timed_for") == _timed_for(plan)
    except (LookupError, TypeError, ValueError, AttributeError, shapely.errors.ShapelyError) as why:
        raise BadInputError(
            f"{path} is a damaged plan ({type(why).__name__}: {why}). Make it again."
        ) from None
    # Over terrain, a hover's reach was found for the first targets alone.
    if not unedited or (plan.ground and not is_proved):
        part = "targets or zones" if unedited else "waypoints or routes"
        raise BadInputError(
            f"The {part} in {path} were changed after planning, so its coverage and "
            "clearances no longer hold. Plan again; the file can serve as the targets file."
        )
    if not is_proved:
        plan = restated(plan)
    return retimed(plan) if "pod_mean" in plan.summary and not is_timed else plan


def refuse_newer_format(member: Json, source: object) -> None:
    version = member.get("format")
    if type(version) is not int or version < 1:
        raise BadInputError(f"{source} has no valid plan format number. Make the plan again.")
    if version > FORMAT:
        raise BadInputError(
            f"{source} is a plan of format {version}, and this kcov_ros reads up to format "
            f"{FORMAT}. Upgrade kcov_ros."
        )


def plain_json(value: Any) -> Any:
    """`value` without numpy types, and with null for what is not finite."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def regions_by_role(plan: Plan) -> dict[str, tuple[Region, ...]]:
    site = plan.site
    return {
        "target": site.targets,
        "area": site.area,
        "no_fly": site.no_fly,
        "uncovered": plan.uncovered,
    }


def _proved_for(plan: Plan) -> str:
    """A digest of the regions and settings for which coverage was proved, to detect edits."""
    outlines = [corners_of(regions) for regions in regions_by_role(plan).values()]
    return digest((outlines, _values(plan, "k", "range_m", "altitude_m", "margin_m")))


def _timed_for(plan: Plan) -> str:
    """A digest of what the flight times, the listening time and the POD rest on."""
    values = _values(plan, *sorted(["signal", "range_m", "listen_s", *plan.motion.as_dict()]))
    dwells_s = [plan.dwell_s(stop) for stop in plan.waypoints]
    return digest((corners_of(plan.site.targets), dwells_s, values))


def _values(plan: Plan, *names: str) -> list[Any]:
    """The named settings in their declared types, since other programs rewrite 8.0 as 8."""
    settings = plan.mission_settings
    return [getattr(settings, name) for name in names]


def _dumps(value: Json) -> str:
    return json.dumps(value, ensure_ascii=False, allow_nan=False)


def _feature(geometry_json: str, **properties: Any) -> str:
    own = _dumps(plain_json(properties))
    return f'{{"type": "Feature", "properties": {own}, "geometry": {geometry_json}}}'


def _position(stop: Stop) -> list[float]:
    return [round(float(stop.lon), _DECIMALS), round(float(stop.lat), _DECIMALS)]


def _features(plan: Plan) -> Iterator[str]:
    for role, regions in regions_by_role(plan).items():
        for region, outline in zip(regions, _outlines(regions), strict=True):
            yield _feature(outline, role=role, name=region.name, priority=region.priority)
    for index, sortie in enumerate(plan.sorties):
        yield _feature(
            _dumps({"type": "LineString", "coordinates": list(map(_position, sortie.stops))}),
            role="route",
            sortie=index,
            vehicle=sortie.vehicle,
            length_m=sortie.length_m,
            duration_s=sortie.duration_s,
            stop_alt_m=[round(float(stop.alt_m), 3) for stop in sortie.stops],
            stop_waypoint=[stop.waypoint for stop in sortie.stops],
        )
    for index, sortie in enumerate(plan.sorties):
        for stop in sortie.stops:
            if stop.is_hover:
                yield _feature(
                    _dumps({"type": "Point", "coordinates": _position(stop)}),
                    role="waypoint",
                    order=stop.waypoint,
                    sortie=index,
                    vehicle=sortie.vehicle,
                    alt_m=round(float(stop.alt_m), 3),
                    **({} if plan.keeps_route_id else {"dwell_s": plan.dwell_s(stop)}),
                )


def _outlines(regions: tuple[Region, ...]) -> list[str]:
    """Each region's geometry as GeoJSON text."""
    exact = np.array([region.shape_lonlat for region in regions], dtype=object)
    for index in np.flatnonzero(abs(shapely.bounds(exact)).max(axis=1) > 180):
        exact[index] = antimeridian.cut(exact[index])
    rounded = shapely.transform(exact, lambda lonlat: lonlat.round(_DECIMALS))
    # Rounding can fold a sliver over itself.
    kept = np.where(shapely.is_valid(rounded), rounded, exact)
    return shapely.to_geojson(shapely.orient_polygons(kept)).tolist()


def _with_role(document: Json, role: str) -> list[Json]:
    return [f for f in document["features"] if f["properties"]["role"] == role]


def _plan(document: Json) -> Plan:
    member = document["kcov"]
    origin = GeoPoint(**member["plan"]["origin"])
    targets, area, no_fly, uncovered = (
        tuple(_region(feature, origin) for feature in _with_role(document, role))
        for role in ("target", "area", "no_fly", "uncovered")
    )
    routes = sorted(_with_role(document, "route"), key=lambda f: f["properties"]["sortie"])
    ground = member["plan"].get("ground")
    plan = Plan(
        origin=origin,
        site=Site(targets, area, no_fly, GeoPoint(**member["plan"]["start"])),
        sorties=tuple(_sortie(route) for route in routes),
        settings=dict(member["settings"]),
        summary={key: value for key, value in member.items() if key not in _NOT_SUMMARY},
        uncovered=uncovered,
        measured=tuple(_stop(**stop) for stop in member["plan"]["measured"]),
        ground=Ground.from_json(ground) if ground else None,
        keeps_route_id=member["format"] == 1,
    )
    points = [] if plan.keeps_route_id else _with_role(document, "waypoint")
    dwells_s = {point["properties"]["order"]: point["properties"]["dwell_s"] for point in points}
    return replace(plan, dwells_s=checked_dwells_s(dwells_s, plan.motion.dwell_s))


def _region(feature: Json, origin: GeoPoint) -> Region:
    outline = shape(feature["geometry"])
    if outline.geom_type not in ("Polygon", "MultiPolygon") or not outline.is_valid:
        raise ValueError(f"a {feature['properties']['role']} is not a valid polygon")
    moved = antimeridian.continuous(outline, origin.lon)
    if moved is not outline:
        moved = shapely.union_all(shapely.make_valid(shapely.get_parts(moved)))
    properties = feature["properties"]
    return Region(moved, str(properties["name"]), float(properties["priority"]))


def _stop(lat: float, lon: float, alt_m: float, waypoint: int) -> Stop:
    if not (abs(lat) <= 90 and abs(lon) <= 360 and math.isfinite(alt_m) and waypoint >= TRANSIT):
        raise ValueError(f"a stop is at {lat}, {lon}, {alt_m} m")
    return Stop(float(lat), float(lon), float(alt_m), int(waypoint))


def _sortie(route: Json) -> Sortie:
    properties = route["properties"]
    rows = zip(
        route["geometry"]["coordinates"],
        properties["stop_alt_m"],
        properties["stop_waypoint"],
        strict=True,
    )
    stops = tuple(_stop(lat, lon, alt_m, waypoint) for (lon, lat), alt_m, waypoint in rows)
    return Sortie(
        int(properties["vehicle"]),
        stops,
        float(properties["length_m"]),
        float(properties["duration_s"]),
    )


def _waypoints_match(plan: Plan, document: Json) -> bool:
    """Whether the waypoint features still lie on the routes.

    Only the routes are flown, so a waypoint moved in a GIS must not pass unnoticed.
    """
    drawn = [
        (
            point["properties"]["order"],
            point["geometry"]["coordinates"],
            point["properties"]["alt_m"],
        )
        for point in _with_role(document, "waypoint")
    ]
    flown = [(stop.waypoint, [stop.lon, stop.lat], stop.alt_m) for stop in plan.waypoints]
    return sorted(drawn) == sorted(flown)
