"""Progress and measurements on disk, as they happen: one JSON object a line, only ever appended.

A crash or a full disk can tear only the last line, which counts for nothing.
"""

import dataclasses
import fcntl
import json
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from kcov_ros.errors import BadInputError, KcovError
from kcov_ros.planning.plan import Stop
from kcov_ros.rf.measurement import Measurement

FORMAT = 1
_HEADER = json.dumps({"kcov_journal": FORMAT}).encode() + b"\n"
_MOST_UNWRITTEN_BYTES = 64 * 2**20
_LONGEST_LINE_BYTES = 256 * 2**20


@dataclass
class Contents:
    """`measured` is in the order flown, and `missed` gives the cause for each waypoint."""

    plans: list[str] = field(default_factory=list)
    vehicle: int | None = None
    ground_amsl_m: float | None = None
    measured: list[Stop] = field(default_factory=list)
    missed: dict[Stop, str] = field(default_factory=dict)
    rows: list[Measurement] = field(default_factory=list)
    row_count: int = 0
    whole_bytes: int = 0

    def apply(self, record: dict[str, Any], *, keep_rows: bool) -> None:
        rows = [Measurement(*cells) for cells in record.get("rows", ())]
        self.row_count += len(rows)
        if keep_rows:
            self.rows += rows
        if "plan" in record:
            self.plans.append(record["plan"])
            self.vehicle = record["vehicle"]
        if "ground_amsl_m" in record:
            self.ground_amsl_m = float(record["ground_amsl_m"])
        if "missed" in record:
            self.missed[Stop(*record["missed"])] = record["cause"]
        if "measured" in record:
            stop = Stop(*record["measured"])
            self.measured.append(stop)
            self.missed.pop(stop, None)
            for number in record["heard"] if keep_rows else ():
                self.rows[number] = dataclasses.replace(self.rows[number], waypoint=stop.waypoint)


def read_journal(path: Path, *, keep_rows: bool = True) -> Contents:
    """Rows of a hover that was not finished are there as rows from transit."""
    contents = Contents()
    try:
        with path.open("rb") as file:
            header = file.readline(len(_HEADER) + 100)
            if _HEADER.startswith(header) and header != _HEADER:
                return contents
            _check_header(header, path)
            contents.whole_bytes = len(header)
            lines = iter(lambda: file.readline(_LONGEST_LINE_BYTES), b"")
            for number, line in enumerate(lines, start=2):
                if line.endswith(b"\n"):
                    _apply(line, contents, keep_rows, f"Line {number} of {path}")
    except OSError as error:
        raise BadInputError(f"Cannot read the journal {path}: {error.strerror}.") from None
    return contents


def _check_header(line: bytes, path: Path) -> None:
    try:
        version = int(json.loads(line)["kcov_journal"])
    except (ValueError, KeyError, TypeError):
        raise BadInputError(f"{path} is not a journal of kcov_ros. Name another file.") from None
    if version > FORMAT:
        raise BadInputError(
            f"The journal {path} has format {version}, and this release reads up to {FORMAT}. "
            "Update kcov_ros."
        )


def _apply(line: bytes, contents: Contents, keep_rows: bool, where: str) -> None:
    try:
        if line.strip():
            contents.apply(json.loads(line), keep_rows=keep_rows)
    except (ValueError, LookupError, TypeError, AttributeError):
        raise BadInputError(
            f"{where} is damaged. Delete that line and those after it to keep the rest."
        ) from None
    contents.whole_bytes += len(line)


class Journal:
    """Appends to one file, which no other executor may have open.

    Records wait in memory until `flush` succeeds, and only then count in `contents`.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._file = os.open(path, os.O_WRONLY | os.O_CREAT, 0o600)
        except OSError as error:
            raise KcovError(self._cannot_write(error)) from None
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            self.contents = read_journal(path, keep_rows=False)
        except (BlockingIOError, BadInputError) as error:
            self.close()
            in_use = f"Another executor has the journal {path} open. Give each its own."
            raise BadInputError(in_use if isinstance(error, OSError) else str(error)) from None
        self._row_count = self.contents.row_count
        self._records: list[dict[str, Any]] = []
        self._unwritten = bytearray(b"" if self.contents.whole_bytes else _HEADER)

    @property
    def has_room(self) -> bool:
        return len(self._unwritten) < _MOST_UNWRITTEN_BYTES

    def add_plan(self, plan_id: str, vehicle: int) -> None:
        self._add(plan=plan_id, vehicle=vehicle)

    def add_ground(self, amsl_m: float) -> None:
        self._add(ground_amsl_m=amsl_m)

    def add_rows(self, rows: Sequence[Measurement]) -> range:
        """Rows count as from transit until a hover claims them by these numbers."""
        first = self._row_count
        if rows:
            self._add(rows=[_cells(row) for row in rows])
        return range(first, self._row_count)

    def add_hover(self, stop: Stop, heard: Iterable[int], silence: Measurement | None) -> None:
        """One line, so that a hover is never on disk without its rows, nor they without it."""
        rows = [_cells(silence)] if silence else []
        numbers = [self._row_count] if silence else list(heard)
        self._add(measured=dataclasses.astuple(stop), heard=numbers, rows=rows)

    def add_miss(self, stop: Stop, cause: str) -> None:
        self._add(missed=dataclasses.astuple(stop), cause=cause)

    def flush(self) -> None:
        """After a failure, the next call writes the same bytes to the same place."""
        if not self._unwritten:
            return
        end = self.contents.whole_bytes
        try:
            written = 0
            while written < len(self._unwritten):
                written += os.pwrite(self._file, self._unwritten[written:], end + written)
            os.ftruncate(self._file, end + written)
            os.fsync(self._file)
            if not end:
                _sync_folder(self.path.parent)
        except OSError as error:
            raise KcovError(self._cannot_write(error)) from None
        self.contents.whole_bytes += written
        for record in self._records:
            self.contents.apply(record, keep_rows=False)
        self._records.clear()
        self._unwritten.clear()

    def close(self) -> None:
        os.close(self._file)

    def _add(self, **record: Any) -> None:
        self._row_count += len(record.get("rows", ()))
        self._unwritten += json.dumps(record, separators=(",", ":")).encode() + b"\n"
        self._records.append(record)

    def _cannot_write(self, error: OSError) -> str:
        return (
            f"Cannot write the journal {self.path}: {error.strerror}. Free some space there, or "
            "check the parameter `journal`."
        )


def _cells(row: Measurement) -> tuple[Any, ...]:
    return row.time_s, row.lat, row.lon, row.alt_m, row.emitter, row.rss_db, row.range_m


def _sync_folder(folder: Path) -> None:
    """A new file survives a power cut only once its name does."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
