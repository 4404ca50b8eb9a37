"""One sortie as a MAVLink mission, for a vehicle with no companion computer."""

import json
from dataclasses import dataclass
from typing import Any

from kcov_ros.errors import CannotBeMetError
from kcov_ros.formats.exports.fence import Fence
from kcov_ros.geo.longitude import wrapped
from kcov_ros.types.plan import Plan, Sortie, Stop

PX4_MOST_ITEMS = 500  # the firmware's default, which a few boards raise to 1,000
_WAYPOINT, _RETURN_TO_LAUNCH, _TAKEOFF, _CHANGE_SPEED = 16, 20, 22, 178
_FRAME_ABOVE_SEA, _FRAME_NONE, _FRAME_ABOVE_HOME = 0, 2, 3
_GROUND_SPEED, _SAME_THROTTLE = 1, -1
_PX4, _QUADROTOR, _ALTITUDE_ABOVE_HOME = 12, 2, 1
# With the autopilot's own radius, the vehicle would cut the corners of detours round no-fly zones.
_ACCEPTANCE_M = 1.0
_SAME_PLACE_DEG = 1e-7


@dataclass(frozen=True)
class _Item:
    command: int
    frame: int
    params: tuple[float | None, ...]  # all seven; None is NaN, which keeps the current yaw


def hold_s(plan: Plan, stop: Stop) -> float:
    """How long the vehicle stays at a stop: it settles, and then it listens."""
    return plan.motion.settle_s + plan.dwell_s(stop) if stop.is_hover else 0


def too_many_items(sortie: Sortie, with_home_row: bool = False) -> str:
    """A warning if PX4 cannot store the sortie as a mission, or else an empty text."""
    items = len(sortie.stops) + 2 + with_home_row  # the speed and the return are items too
    if items <= PX4_MOST_ITEMS:
        return ""
    return (
        f"As an exported mission, a sortie has {items:,} mission items, and PX4 stores "
        f"{PX4_MOST_ITEMS} by default, so it would refuse the upload. Plan with --endurance to "
        "split it into shorter sorties."
    )


def qgc_plan(plan: Plan, sortie: Sortie, fence: Fence | None) -> str:
    zones = (
        [(True, fence.inclusion), *((False, ring) for ring in fence.exclusions)] if fence else []
    )
    document = {
        "fileType": "Plan",
        "version": 1,
        "groundStation": "QGroundControl",
        "mission": {
            "version": 2,
            "firmwareType": _PX4,
            "vehicleType": _QUADROTOR,
            "cruiseSpeed": plan.motion.speed_m_s,
            "hoverSpeed": plan.motion.speed_m_s,
            "globalPlanAltitudeMode": _ALTITUDE_ABOVE_HOME,
            "plannedHomePosition": [*_place(sortie.stops[-1])[:2], 0],
            "items": [_qgc_item(n, item) for n, item in enumerate(_items(plan, sortie), 1)],
        },
        "geoFence": {
            "version": 2,
            "circles": [],
            "polygons": [
                {"version": 1, "inclusion": inside, "polygon": ring[:, ::-1].round(9).tolist()}
                for inside, ring in zones
            ],
        },
        "rallyPoints": {"version": 2, "points": []},
    }
    return json.dumps(document, indent=2, allow_nan=False) + "\n"


def waypoint_list(plan: Plan, sortie: Sortie) -> str:
    """The sortie as a QGC WPL 110 file, whose first row is home and not a place to fly to."""
    home = _Item(_WAYPOINT, _FRAME_ABOVE_SEA, (0, 0, 0, 0, *_place(sortie.stops[-1])[:2], 0))
    rows = ["QGC WPL 110"]
    for index, item in enumerate([home, *_items(plan, sortie)]):
        params = ["NaN" if value is None else f"{value:.8f}" for value in item.params]
        rows.append(
            "\t".join(map(str, [index, int(not index), item.frame, item.command, *params, 1]))
        )
    return "\n".join(rows) + "\n"


def _place(stop: Stop) -> tuple[float, float, float]:
    return stop.lat, wrapped(stop.lon), stop.alt_m


def _items(plan: Plan, sortie: Sortie) -> list[_Item]:
    """The sortie's mission items. The way home is waypoints, so the final RTL only descends."""
    first, *rest = sortie.stops
    if max(abs(first.lat - rest[-1].lat), abs(wrapped(first.lon - rest[-1].lon))) > _SAME_PLACE_DEG:
        raise CannotBeMetError(
            "This plan was made in flight, so it has no checked way from the launch point to its "
            "first stop. Plan again on the ground; this file can serve as the targets file."
        )
    speed = (_GROUND_SPEED, plan.motion.speed_m_s, _SAME_THROTTLE, 0, 0, 0, 0)
    return [
        _Item(_TAKEOFF, _FRAME_ABOVE_HOME, (0, 0, 0, None, *_place(first))),
        _Item(_CHANGE_SPEED, _FRAME_NONE, speed),
        *(
            _Item(
                _WAYPOINT,
                _FRAME_ABOVE_HOME,
                (hold_s(plan, stop), _ACCEPTANCE_M, 0, None, *_place(stop)),
            )
            for stop in rest
        ),
        _Item(_RETURN_TO_LAUNCH, _FRAME_NONE, (0,) * 7),
    ]


def _qgc_item(number: int, item: _Item) -> dict[str, Any]:
    fields = {
        "type": "SimpleItem",
        "doJumpId": number,
        "command": item.command,
        "frame": item.frame,
        "params": item.params,
        "autoContinue": True,
    }
    if item.frame == _FRAME_ABOVE_HOME:
        fields |= {
            "Altitude": item.params[6],
            "AltitudeMode": _ALTITUDE_ABOVE_HOME,
            "AMSLAltAboveTerrain": None,
        }
    return fields
