"""Reads and writes tracks: track.csv, and the GPX, CSV, ULog or tlog of any other flight."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime, timezone
from pathlib import Path
from xml.parsers import expat

import numpy as np

from kcov_ros.errors import BadInputError
from kcov_ros.formats.atomic import write_atomically
from kcov_ros.formats.capture import first_bytes
from kcov_ros.formats.clocks import YEAR_2001_S, read_times_s
from kcov_ros.formats.flight_heights import (
    HEIGHT_COLUMNS,
    GivenHeights,
    HeightsFrom,
    above_launch,
    height_column,
)
from kcov_ros.formats.flight_logs import ULOG_MAGIC, Fixes, px4_fixes, read_tlog, read_ulog
from kcov_ros.formats.table import LAT_HEADINGS, LON_HEADINGS, CsvTable, Row, read_table
from kcov_ros.parsing import limits
from kcov_ros.parsing.text import Warn, ignore, read_text

_PX4_COLUMNS = ("time_utc_usec", "timestamp_sample")
_COLUMNS = {
    "time": ("time_s", "timestamp", "datetime"),
    "lat": LAT_HEADINGS,
    "lon": LON_HEADINGS,
    **HEIGHT_COLUMNS,
    "vehicle": (),
    "fix_type": (),
    **dict.fromkeys(_PX4_COLUMNS, ()),
}
_GPX_COLUMNS = {"time": "time", "ele": "altitude_msl_m", "fix": "fix_type"}
_NO_FIX, _NO_HEIGHT = ("none", "0", "1"), ("2d", "2")
_NOTHING_GIVEN = GivenHeights()


@dataclass(frozen=True)
class TrackPoint:
    """One position of a vehicle. `time_s` is Unix or simulated time; `alt_m` is above launch."""

    time_s: float
    lat: float
    lon: float
    alt_m: float
    vehicle: int = 0


def write_track(points: Iterable[TrackPoint], path: Path) -> None:
    rows = [
        f"{datetime.fromtimestamp(point.time_s, timezone.utc):%Y-%m-%dT%H:%M:%S.%fZ},"
        f"{point.lat:.8f},{point.lon:.8f},{point.alt_m:.2f},{point.vehicle}"
        for point in points
    ]
    write_atomically(path, "\n".join(["time,lat,lon,alt_m,vehicle", *rows, ""]))


def read_track(path: Path, encoding: str = "") -> list[TrackPoint]:
    """Read a track, in order of time. Heights above sea level become relative to the first."""
    return load_track(path, encoding)[0]


def load_track(
    path: Path, encoding: str = "", given: GivenHeights = _NOTHING_GIVEN, warn: Warn = ignore
) -> tuple[list[TrackPoint], str]:
    """As `read_track`, with the file's unit of time if it counts from a start and not from 1970."""
    fixes = _read_fixes(Path(path), encoding, warn)
    _, lat, lon, _, _ = fixes.table.T
    placed = (np.abs(lat) <= 90) & (np.abs(lon) <= 180) & ((lat != 0) | (lon != 0))
    if len(placed) and not placed.any():
        raise BadInputError(f"None of the {len(placed)} points in {path} has a GNSS fix.")
    if not placed.all():
        warn(f"{(~placed).sum()} of {len(placed)} points in {path} have no fix, and are left out.")
    table = fixes.table[placed]
    table = table[table[:, 0].argsort(kind="stable")]
    if given.ground_amsl_m is None:
        given = replace(given, ground_amsl_m=fixes.ground_amsl_m)
    table[:, 3] = above_launch(
        table[:, 0], table[:, 3], fixes.zero, given, path, warn, is_track=True
    )
    points = [TrackPoint(t, lat, lon, up, int(n)) for t, lat, lon, up, n in table.tolist()]
    undated = bool(points) and points[-1].time_s < YEAR_2001_S
    return points, fixes.boot_unit or ("seconds" if undated else "")


def _read_fixes(path: Path, encoding: str, warn: Warn) -> Fixes:
    head, suffix = first_bytes(path, 1000), Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix == ".ulg" or head.startswith(ULOG_MAGIC):
        return read_ulog(path, warn)
    if suffix == ".tlog":
        return read_tlog(path, warn)
    if suffix == ".gpx" or b"<gpx" in head:
        rows = _gpx_rows(read_text(path, encoding), path)
        return _from_rows(rows, "altitude_msl_m", HeightsFrom.SEA)
    table = read_table(path, _COLUMNS, ("time", "lat", "lon"), encoding)
    height, zero = height_column(table.columns)
    if set(_PX4_COLUMNS) & set(table.columns):
        return _from_px4_table(table, height)
    ours = height == "alt_m" and "vehicle" in table.columns
    return _from_rows(table.rows, height, HeightsFrom.LAUNCH if ours else zero)


def _from_rows(rows: list[Row], height: str, zero: HeightsFrom) -> Fixes:
    fixed = [row for row in rows if has_fix(row)]  # a row with no fix may have no time either
    times_s, unit = read_times_s(fixed)
    table = np.full((len(rows), 5), math.nan)
    for index, (row, time_s) in enumerate(zip(fixed, times_s, strict=True)):
        alt_m = math.nan if row.text("fix_type").lower() in _NO_HEIGHT else _number(row, height)
        vehicle = row.optional_number("vehicle") or 0
        table[index] = time_s, row.latitude(), row.longitude(), alt_m, vehicle
    return Fixes(table, zero, unit)


def has_fix(row: Row) -> bool:
    """Whether a row has a GNSS fix. Before its first, a receiver gives no position, or 0,0."""
    if row.text("fix_type").lower() in _NO_FIX:
        return False
    try:
        return bool(row.optional_number("lat") or row.optional_number("lon"))
    except BadInputError:  # such as degrees and minutes, which are read later
        return True


def _from_px4_table(table: CsvTable, height: str) -> Fixes:
    names = {"time": "timestamp", height: "alt"}
    topic = {
        names.get(column, column): np.array([_number(row, column) for row in table.rows])
        for column in {*table.columns, height}
    }
    return px4_fixes(topic, [topic])


def _number(row: Row, column: str) -> float:
    value = row.optional_number(column)
    return math.nan if value is None else value


def _gpx_rows(document: str, path: Path) -> list[Row]:
    parser = expat.ParserCreate()
    rows: list[Row] = []
    inside: list[str] = []
    cells: dict[str, str] = {}

    def begin(name: str, attributes: dict[str, str]) -> None:
        nonlocal cells
        inside.append(name.rpartition(":")[2])
        limits.refuse_nesting(len(inside), path)
        limits.refuse_past(len(rows), limits.MAX_VERTICES, "points", path)
        if inside[-1] == "trkpt":
            cells = {axis: attributes.get(axis, "") for axis in ("lat", "lon")}
            rows.append(Row(str(path), parser.CurrentLineNumber, cells, "."))

    def text(piece: str) -> None:
        if inside[-2:-1] == ["trkpt"] and (column := _GPX_COLUMNS.get(inside[-1])):
            cells[column] = cells.get(column, "") + piece.strip()

    def refuse(*_: object) -> None:
        raise BadInputError(f"{path} declares XML entities, which are not read. Export it again.")

    parser.StartElementHandler, parser.CharacterDataHandler = begin, text
    parser.EndElementHandler = lambda _: inside.pop()
    parser.EntityDeclHandler = refuse
    try:
        parser.Parse(document.strip(), True)
    except expat.ExpatError as error:
        raise BadInputError(f"{path} is not valid GPX ({error}). Export it again.") from None
    if not rows:
        raise BadInputError(f"{path} holds no track points. Export the recorded track, with times.")
    return rows
