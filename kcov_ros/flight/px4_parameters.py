"""Which of a vehicle's PX4 parameters are unsafe for a plan. docs/flying.md gives the reasons."""

import math
from collections.abc import Iterator, Mapping

from kcov_ros.types.plan import Plan

# The failsafes that can start PX4's own return: what sets each off, and its values for a return
# and for a landing.
_RETURNS = {
    "COM_OBL_RC_ACT": ("when setpoints stop", 3, 4),
    "COM_LOW_BAT_ACT": ("on a critical battery", 3, 2),
    "NAV_RCL_ACT": ("when the remote control is lost", 2, 3),
    "NAV_DLL_ACT": ("when the ground station is lost", 2, 3),
    "GF_ACTION": ("at the geofence", 3, 5),
}
_MOTORS_STOP = {
    "COM_OBL_RC_ACT": (6, 7),
    "NAV_RCL_ACT": (5, 6),
    "NAV_DLL_ACT": (5, 6),
    "GF_ACTION": (4,),
}
_NEEDS_A_PILOT = (0, 1, 2)  # of COM_OBL_RC_ACT: position, altitude and stabilized mode
_OVERRIDE_IN_OFFBOARD = 2
_NO_STICKS = 4
_STREAM_LOSS_S = (0.5, 2.0)

NAMES = (*_RETURNS, "COM_OF_LOSS_T", "COM_RC_OVERRIDE", "COM_RC_IN_MODE", "RTL_RETURN_ALT")


def unsafe(values: Mapping[str, float], plan: Plan) -> list[str]:
    """A sentence for each unsafe parameter, which names it and says what to set.

    A name that is missing from `values` is reported too, since nothing is known of it.
    """
    homeward = plan.summary.get("px4_return", {})
    crosses_zone = bool(homeward.get("crosses_zone"))
    least_alt_m = float(homeward.get("least_return_alt_m", 0.0))
    found = []
    for name in NAMES:
        if name not in values:
            found.append(f"{name} could not be read. Check it, or what this release has for it.")
            continue
        faults = _faults(name, values[name], crosses_zone, least_alt_m)
        found += [f"{name} is {values[name]:g}: {fault}" for fault in faults]
    return found


def _faults(name: str, value: float, crosses_zone: bool, least_alt_m: float) -> Iterator[str]:
    if name in _RETURNS:
        when, returns, lands = _RETURNS[name]
        remedy = f"Set it to {'' if crosses_zone else f'{returns} (return) or '}{lands} (land)."
        if value in _MOTORS_STOP.get(name, ()):
            yield f"{when}, PX4 stops the motors in the air. {remedy}"
        elif name == "COM_OBL_RC_ACT" and value in _NEEDS_A_PILOT:
            yield f"{when}, PX4 relies on a pilot to bring the vehicle down. {remedy}"
        elif name == "COM_LOW_BAT_ACT" and value == 0:
            yield f"{when}, PX4 only warns. {remedy}"
        elif value == returns and crosses_zone:
            yield (
                f"{when}, PX4 flies straight home, which from this route crosses a no-fly zone or "
                f"leaves the area. {remedy}"
            )
    elif name == "COM_OF_LOSS_T" and not _STREAM_LOSS_S[0] <= value <= _STREAM_LOSS_S[1]:
        late = value > _STREAM_LOSS_S[1]
        effect = "keeps to a dead executor's last setpoint" if late else "takes a delay for a loss"
        yield f"PX4 {effect}. Set it to 1."
    elif name == "COM_RC_OVERRIDE" and not int(value) & _OVERRIDE_IN_OFFBOARD:
        yield "moving the sticks does not take over in offboard mode. Set it to 3."
    elif name == "COM_RC_IN_MODE" and value == _NO_STICKS:
        yield "PX4 ignores the remote control, so no pilot can take over. Set it to 3."
    elif name == "RTL_RETURN_ALT" and value < least_alt_m:
        yield (
            "PX4's own return may not clear the terrain on the way home. Set it to "
            f"{math.ceil(least_alt_m)} or more."
        )
