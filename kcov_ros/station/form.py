"""The settings that the page offers, and their values for the next plan."""

from collections.abc import Mapping
from typing import Any

from kcov_ros.errors import BadInputError
from kcov_ros.settings.base import Spec, Value
from kcov_ros.settings.plan import PICKED_BY_SIGNAL, PlanSettings, layered
from kcov_ros.settings.planner import PlannerSettings
from kcov_ros.settings.reading import ReadSettings

_MAIN = {
    "signal": "Listen for",
    "altitude_m": "Height, m",
    "range_m": "Radio range, m",
    "listen_s": "Listening time, s",
    "endurance_s": "Battery time, s",
    "vehicles": "Vehicles",
}
_MORE = {
    "k": "Times heard",
    "speed_m_s": "Speed, m/s",
    "max_hdop": "HDOP limit",
    "solver": "Solver",
    "time_limit_s": "Planning time, s",
    "allow_partial": "Allow gaps",
}
OF_A_CLOSER_LOOK = {"refine_floor_m": "Lowest safe height, m"}
_READING = {
    "buffer_m": "Search round points and lines, m",
    "select": "Targets by name",
    "where": "Targets by attribute",
    "priority_from": "Priority from",
    "select_no_fly": "No-fly zones by name",
    "select_area": "Flight area by name",
    "obstacle_radius_m": "Size of masts and cables, m",
    "crs": "Coordinate system",
    "axis_order": "Axis order",
    "encoding": "Code page",
}
_CHOICE_LABELS = {"beacon": "A beacon", "wifi": "Idle phones: Wi-Fi", "ble": "Idle phones: BLE"}
_SHAPE_THE_PICKS = ("signal", "k", "solver", "max_waypoints")
_SPECS = {spec.name: spec for spec in PlannerSettings.specs()}


class SettingsForm:
    """The page's settings: what was typed, over the last plan's, over the planner's own."""

    NAMES = (*_MAIN, *_MORE, *OF_A_CLOSER_LOOK)

    def __init__(self, typed: Mapping[str, Value]) -> None:
        self.parameters: Mapping[str, Value] = {}
        self._planned: Mapping[str, Value] = {}
        self._typed = {name: typed[name] for name in self.NAMES if name in typed}

    def set(self, name: str, text: str) -> None:
        """Set a field from its text. An empty text clears what was typed."""
        if name not in self.NAMES:
            raise BadInputError(f"The station has no setting {name!r}.")
        typed = {other: value for other, value in self._typed.items() if other != name}
        self._typed = typed | {name: _SPECS[name].checked(text)} if text.strip() else typed

    def discard(self) -> None:
        self._typed = {}

    def follow(self, planned: Mapping[str, Value]) -> None:
        """Adopt a new plan's settings."""
        self._planned = {name: planned[name] for name in (*_MAIN, *_MORE) if name in planned}
        self._typed = {n: v for n, v in self._typed.items() if self._planned.get(n) != v}

    def values(self) -> dict[str, Value]:
        """Every field's value. A goal carries them all, so that it plans what is shown."""
        values = layered(self.parameters, self._planned, self._typed)
        shaping = {name: values[name] for name in _SHAPE_THE_PICKS if name in values}
        try:
            picks = PlanSettings.pick(shaping | {"altitude_m": 1.0})
        except BadInputError:  # which `state` reports
            picks = PlanSettings()
        usual = {name: getattr(picks, name) for name in PICKED_BY_SIGNAL}
        return {n: values.get(n, usual.get(n, _SPECS[n].default)) for n in self.NAMES}

    def state(self) -> dict[str, Any]:
        values, error = self.values(), ""
        try:
            PlanSettings.pick({**self.parameters, **values})
        except BadInputError as refusal:
            error = str(refusal)
        is_changed = any(values[name] != value for name, value in self._planned.items())
        return {"values": values, "error": error, "is_changed": is_changed}


def fields() -> dict[str, list[dict[str, Any]]]:
    """How to show each field, by its section of the page."""
    sections = {"main": _MAIN, "more": _MORE, "look": OF_A_CLOSER_LOOK, "reading": _READING}
    return {
        section: [_field(_SPECS[name], label) for name, label in labels.items()]
        for section, labels in sections.items()
    }


def reading_settings(typed: Mapping[str, str], parameters: Mapping[str, Value]) -> ReadSettings:
    """The reading settings of one upload. The obstacle radius defaults to the planner's."""
    ReadSettings.refuse_unknown(typed, _READING)
    kept = {name: value for name, value in parameters.items() if name == "obstacle_radius_m"}
    return ReadSettings.pick(kept | {name: text for name, text in typed.items() if text.strip()})


def _field(spec: Spec, label: str) -> dict[str, Any]:
    return {
        "name": spec.name,
        "label": label,
        "help": spec.help,
        "flag": spec.flag,
        "kind": type(spec.default).__name__,
        "choices": [(choice, _CHOICE_LABELS.get(choice, choice)) for choice in spec.choices],
    }
