"""Reads measurement tables from other loggers, and corrects their usual quirks."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from kcov_ros.errors import BadInputError
from kcov_ros.formats.clocks import read_times_s
from kcov_ros.formats.flight_heights import GivenHeights, HeightsFrom, above_launch, height_column
from kcov_ros.formats.measurements import measurements_in, read_measurement_table
from kcov_ros.formats.table import CsvTable, Row
from kcov_ros.formats.track import has_fix
from kcov_ros.parsing.text import Warn
from kcov_ros.rf.packets import NOT_MEASURED_DBM
from kcov_ros.types.measurement import Measurement

_PLACEHOLDERS = NOT_MEASURED_DBM | {99, -200, 255, -255, -256, 999, -999, -1000, -9999, -32768}
_NEAR_DB, _NEAR_SHARE = 10.0, 0.05


def read_measurement_log(
    path: Path, encoding: str, given: GivenHeights, warn: Warn
) -> list[Measurement]:
    """As `read_measurements`, with missing fixes, placeholders, heights and units put right."""
    table = read_measurement_table(path, encoding, warn)
    fixed = [row for row in table.rows if has_fix(row)]
    refuse_unplaced(len(fixed), len(table.rows), path, warn, "")
    stand_ins = _placeholders(fixed)
    blank = [row.optional_number("rss_db") in stand_ins for row in fixed]
    if any(blank):
        values = " or ".join(f"{value:g}" for value in sorted(stand_ins))
        warn(
            f"{sum(blank)} rows of {path} have {values} as their strength, which means that it "
            "was not measured. They count as heard, with no strength."
        )
    height, zero = height_column(table.columns)
    if "format" in table.columns:  # kcov_ros wrote it
        height, zero = "alt_m", HeightsFrom.LAUNCH
    heights_m = np.array([row.optional_number(height) for row in fixed], float)
    readable = [
        _with(row, alt_m=row.text(height) if np.isfinite(alt_m) else "0", blank=is_blank)
        for row, alt_m, is_blank in zip(fixed, heights_m, blank, strict=True)
    ]
    rows = measurements_in(CsvTable(table.columns, readable), path, warn)
    if any(row.rss_db is not None for row in rows) and not any(row.emitter for row in rows):
        raise BadInputError(f"{path} has strengths, but names no emitter. Fill in that column.")
    times_s, unit = read_times_s(fixed)
    if unit:
        warn(f"The times in {path} are read as {unit} since boot.")
    order = times_s.argsort(kind="stable")
    heights_m[order] = above_launch(times_s[order], heights_m[order], zero, given, path, warn)
    return [
        replace(row, time_s=time_s, alt_m=alt_m)
        for row, time_s, alt_m in zip(rows, times_s.tolist(), heights_m.tolist(), strict=True)
    ]


def refuse_unplaced(placed: int, total: int, path: Path, warn: Warn, remedy: str) -> None:
    """Warn of the rows that have no position, and refuse the file if none has one."""
    if total and not placed:
        raise BadInputError(f"None of the {total} packets in {path} has a position.{remedy}")
    if placed < total:
        warn(f"{total - placed} of {total} rows of {path} have no position, and are left out.")


def _placeholders(rows: list[Row]) -> set[float]:
    """The strength values, such as 0 or -999, that mean "not measured" in this table.

    Its scale is arbitrary, so a value counts only if it lies far from the real readings.
    """
    values = [value for row in rows if (value := row.optional_number("rss_db")) is not None]
    others = np.array([value for value in values if value not in _PLACEHOLDERS])
    return {
        value
        for value in set(values) & _PLACEHOLDERS
        if (np.abs(others - value) <= _NEAR_DB).sum() <= _NEAR_SHARE * len(others)
    }


def _with(row: Row, alt_m: str, blank: bool) -> Row:
    return replace(row, cells={**row.cells, "alt_m": alt_m, **({"rss_db": ""} if blank else {})})
