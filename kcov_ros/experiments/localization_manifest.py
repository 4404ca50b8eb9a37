"""A folder of real logs, and the manifest that gives the true position of each one's emitter."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kcov_ros.errors import BadInputError
from kcov_ros.formats.measurements import read_measurements
from kcov_ros.geo.frame import GeoPoint
from kcov_ros.parsing.text import Warn, ignore, read_json
from kcov_ros.types.measurement import Measurement

MANIFEST = "manifest.json"


@dataclass(frozen=True)
class SurveyedLog:
    """The measurements of one file, and where `emitter` really was."""

    case: str
    group: str
    emitter: str
    truth: GeoPoint
    rows: tuple[Measurement, ...]


def read_logs(folder: Path, warn: Warn = ignore) -> list[SurveyedLog]:
    """The manifest lists objects with `file`, `truth_lat` and `truth_lon`.

    `case` and `group` name a log and its source. `emitter` picks one of several in a file.
    """
    path = folder / MANIFEST
    entries = read_json(path)
    if not isinstance(entries, list) or not entries:
        raise BadInputError(
            f"{path} lists no logs. Give a list of objects with file, truth_lat and truth_lon."
        )
    return [
        _log(entry, folder, f"Entry {number} of {path}", warn)
        for number, entry in enumerate(entries, 1)
    ]


def _log(entry: Any, folder: Path, where: str, warn: Warn) -> SurveyedLog:
    if not isinstance(entry, dict) or not isinstance(entry.get("file"), str):
        raise BadInputError(f"{where} names no file. Give it file, truth_lat and truth_lon.")
    for key, limit in (("truth_lat", 90), ("truth_lon", 180)):
        value = entry.get(key)
        if not isinstance(value, int | float) or not abs(value) <= limit:
            raise BadInputError(f"{where} has {key} {value!r}. Give a number within ±{limit}.")
    path = folder / entry["file"]
    rows = read_measurements(path, warn=warn)
    names = {row.emitter for row in rows if row.rss_db is not None or row.range_m is not None}
    names &= {str(entry["emitter"])} if "emitter" in entry else names - {""}
    if len(names) != 1:
        raise BadInputError(
            f"{where} matches {len(names)} emitters with a strength or a range in {path}. "
            'Name one that is there with "emitter".'
        )
    return SurveyedLog(
        str(entry.get("case", path.stem)),
        str(entry.get("group", "")),
        names.pop(),
        GeoPoint(entry["truth_lat"], entry["truth_lon"]),
        tuple(rows),
    )
