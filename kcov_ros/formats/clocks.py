"""Reads a table's times, which may be dates or counts since boot in any unit."""

import contextlib
from collections.abc import Sequence

import numpy as np

from kcov_ros.formats.table import Row
from kcov_ros.geo.frame import Floats
from kcov_ros.parsing.numbers import parse_number

YEAR_2001_S = 1e9  # an earlier time is no date

_UNITS = {"milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}
_DAYS_TO_1970, _DAYS_TO_2000 = 25_569, 36_526
_LONGEST_FLIGHT_S, _MONTH_S = 6 * 3600.0, 30 * 86400.0


def from_spreadsheet_s(count: float) -> float:
    """Unix time, if a count may be a spreadsheet's days since 1900; otherwise the count."""
    return (count - _DAYS_TO_1970) * 86400 if _DAYS_TO_2000 < count < 2 * _DAYS_TO_2000 else count


def read_times_s(rows: Sequence[Row], column: str = "time") -> tuple[Floats, str]:
    """The rows' times in seconds, and the file's unit if it counts in ms, µs or ns; else "".

    The unit is inferred: read as seconds, such a log would last for days with few rows.
    """
    times_s = np.array([row.time_s(column) for row in rows])
    steps_s = np.diff(np.unique(times_s))
    if not len(steps_s):
        return times_s, ""
    span_s, step_s = steps_s.sum(), np.median(steps_s)
    if span_s < _LONGEST_FLIGHT_S / 86400:  # no flight is so short, so these may be days
        return np.array([from_spreadsheet_s(count) for count in times_s]), ""
    undated = times_s.min() < YEAR_2001_S and span_s > _LONGEST_FLIGHT_S and step_s >= 10
    if undated or (span_s > _MONTH_S and step_s >= 1000):
        with contextlib.suppress(ValueError):  # written dates need no unit
            counts = np.array([parse_number(row.text(column), row.decimal_mark) for row in rows])
            for unit, per_s in _UNITS.items():
                if np.ptp(counts) / per_s <= _LONGEST_FLIGHT_S:
                    return counts / per_s, unit
    return times_s, ""
