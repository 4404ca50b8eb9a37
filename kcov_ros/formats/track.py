"""Where a vehicle was: track.csv, and the GPX or CSV log of a flight made without our executor."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from xml.parsers import expat

from kcov_ros.errors import BadInputError
from kcov_ros.formats.atomic import write_atomically
from kcov_ros.formats.table import LAT_HEADINGS, LON_HEADINGS, Row, read_table
from kcov_ros.formats.text import read_text

_COLUMNS = {
    "time": ("time_s", "timestamp", "datetime"),
    "lat": LAT_HEADINGS,
    "lon": LON_HEADINGS,
    "alt_m": ("alt", "altitude", "altitude_m", "height_m", "relative_alt_m"),
    "vehicle": (),
}


@dataclass(frozen=True)
class TrackPoint:
    """`time_s` is Unix time, or simulated time. `alt_m` is above the launch point."""

    time_s: float
    lat: float
    lon: float
    alt_m: float
    vehicle: int = 0


def write_track(points: Iterable[TrackPoint], path: Path) -> None:
    rows = [
        f"{datetime.fromtimestamp(point.time_s, UTC):%Y-%m-%dT%H:%M:%S.%fZ},"
        f"{point.lat:.8f},{point.lon:.8f},{point.alt_m:.2f},{point.vehicle}"
        for point in points
    ]
    write_atomically(path, "\n".join([",".join(_COLUMNS), *rows, ""]))


def read_track(path: Path, encoding: str = "") -> list[TrackPoint]:
    """The points in order of time. A GPX track is taken to begin on the launch point."""
    if Path(path).suffix.lower() == ".gpx":
        points = _in_order(_gpx_rows(path, encoding))
        return [replace(point, alt_m=point.alt_m - points[0].alt_m) for point in points]
    return _in_order(read_table(path, _COLUMNS, ("time", "lat", "lon", "alt_m"), encoding).rows)


def _in_order(rows: Iterable[Row]) -> list[TrackPoint]:
    return sorted(map(_point, rows), key=lambda point: point.time_s)


def _point(row: Row) -> TrackPoint:
    vehicle = int(row.optional_number("vehicle") or 0)
    return TrackPoint(row.time_s(), row.latitude(), row.longitude(), row.number("alt_m"), vehicle)


def _gpx_rows(path: Path, encoding: str) -> list[Row]:
    parser = expat.ParserCreate()
    rows: list[Row] = []
    inside: list[str] = []
    cells: dict[str, str] = {}

    def begin(name: str, attributes: dict[str, str]) -> None:
        nonlocal cells
        inside.append(name.rpartition(":")[2])
        if inside[-1] == "trkpt":
            cells = {axis: attributes.get(axis, "") for axis in ("lat", "lon")}
            rows.append(Row(str(path), parser.CurrentLineNumber, cells, "."))

    def text(piece: str) -> None:
        if inside[-2:] in (["trkpt", "time"], ["trkpt", "ele"]):
            column = "time" if inside[-1] == "time" else "alt_m"
            cells[column] = cells.get(column, "") + piece.strip()

    def refuse(*_: object) -> None:
        raise BadInputError(f"{path} declares XML entities, which are not read. Export it again.")

    parser.StartElementHandler, parser.CharacterDataHandler = begin, text
    parser.EndElementHandler = lambda _: inside.pop()
    parser.EntityDeclHandler = refuse
    try:
        parser.Parse(read_text(path, encoding).strip(), True)
    except expat.ExpatError as error:
        raise BadInputError(f"{path} is not valid GPX ({error}). Export it again.") from None
    if not rows:
        raise BadInputError(f"{path} holds no track points. Export the recorded track, with times.")
    return rows
