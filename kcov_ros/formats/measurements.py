"""measurements.csv: a row for each packet heard, and for each hover that heard nothing."""

import csv
import io
from collections.abc import Iterable
from datetime import datetime, timezone
from pathlib import Path

from kcov_ros.formats.atomic import write_atomically
from kcov_ros.formats.flight_heights import HEIGHT_COLUMNS
from kcov_ros.formats.table import (
    LAT_HEADINGS,
    LON_HEADINGS,
    CsvTable,
    Row,
    as_text_cell,
    read_table,
)
from kcov_ros.geo.longitude import wrapped
from kcov_ros.parsing.text import Warn, ignore
from kcov_ros.types.measurement import MAX_ALT_M, MAX_RANGE_M, MAX_RSS_DB, Measurement

FORMAT = 1
_COLUMNS = {
    "time": ("timestamp", "time_s", "datetime"),
    "lat": LAT_HEADINGS,
    "lon": LON_HEADINGS,
    "alt_m": ("alt", "altitude", "altitude_m"),
    "emitter": ("mac", "emitter_id"),
    "rss_db": ("rss", "rss_dbm", "rssi", "rssi_db", "rssi_dbm"),
    "range_m": ("range",),
    "waypoint": (),
    "format": (),
}
_REQUIRED = ("time", "lat", "lon", "alt_m", "emitter", "rss_db")


def write_measurements(rows: Iterable[Measurement], path: Path) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(_COLUMNS)
    writer.writerows(
        (
            datetime.fromtimestamp(row.time_s, timezone.utc).strftime("%Y-%m-%dT%H:%M:%S.%fZ"),
            f"{row.lat:.8f}",
            f"{wrapped(row.lon):.8f}",
            f"{row.alt_m:.2f}",
            as_text_cell(row.emitter),
            "" if row.rss_db is None else f"{row.rss_db:.2f}",
            "" if row.range_m is None else f"{row.range_m:.2f}",
            row.waypoint,
            FORMAT,
        )
        for row in rows
    )
    write_atomically(path, text.getvalue())


def read_measurements(path: Path, encoding: str = "", warn: Warn = ignore) -> list[Measurement]:
    return measurements_in(read_table(path, _COLUMNS, _REQUIRED, encoding, warn), path, warn)


def read_measurement_table(path: Path, encoding: str = "", warn: Warn = ignore) -> CsvTable:
    """A measurements file as a raw table, in which the height column is optional."""
    required = [name for name in _REQUIRED if name != "alt_m"]
    return read_table(path, _COLUMNS | HEIGHT_COLUMNS, required, encoding, warn)


def measurements_in(table: CsvTable, path: Path, warn: Warn = ignore) -> list[Measurement]:
    rows = [_measurement(row) for row in table.rows]
    if unnamed := sum(not row.emitter and row.rss_db is not None for row in rows):
        warn(
            f"{path} has {unnamed} rows with a strength and no emitter. They count as hovers "
            "that heard nothing; if they did hear one, name it."
        )
    return rows


def _measurement(row: Row) -> Measurement:
    if (row.optional_number("format") or FORMAT) > FORMAT:
        raise row.error("format", f"This kcov_ros reads measurement format {FORMAT}. Upgrade it.")
    if "rss_db" not in row.cells and row.text("emitter"):
        raise row.error("rss_db", "The row is cut short. Complete it or remove it.")
    alt_m = row.number("alt_m")
    rss_db, range_m = row.optional_number("rss_db"), row.optional_number("range_m")
    waypoint = row.optional_number("waypoint")
    for column, value, limit in (
        ("alt_m", alt_m, MAX_ALT_M),
        ("rss_db", rss_db, MAX_RSS_DB),
        ("range_m", range_m, MAX_RANGE_M),
    ):
        if abs(value or 0) > limit:
            raise row.error(column, f"Give a value from -{limit:,.0f} to {limit:,.0f}.")
    if waypoint is not None and not waypoint.is_integer():
        raise row.error("waypoint", "Give a whole number, or nothing for a sample from transit.")
    return Measurement(
        row.time_s(),
        row.latitude(),
        row.longitude(),
        alt_m,
        row.text("emitter"),
        rss_db,
        range_m or None,
        None if waypoint is None or waypoint < 0 else int(waypoint),
    )
