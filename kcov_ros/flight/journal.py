"""Progress and measurements on disk, as they happen: one JSON object a line, only ever appended.

A crash or a full disk can tear only the last line, which counts for nothing.
"""

import dataclasses
import fcntl
import itertools
import json
import math
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from kcov_ros.errors import BadInputError, KcovError
from kcov_ros.flight.search import checked_id
from kcov_ros.types.measurement import Measurement
from kcov_ros.types.plan import Stop

_T = TypeVar("_T")
FORMAT = 1
_HEADER = json.dumps({"kcov_journal": FORMAT}).encode() + b"\n"
_MOST_UNWRITTEN_BYTES = 64 * 2**20
_LONGEST_LINE_BYTES = 256 * 2**20


@dataclass
class JournalContents:
    """The state that a journal's records add up to.

    `measured` is in the order flown, and `missed` gives the cause for each waypoint. `search` names
    the search's folder. `pad` is where the vehicle last took off, at its height above the sea.
    Release 0.1 did not record those two, `rehearsal`, `at_s` or `listened_s` (which is then NaN).
    """

    plans: list[str] = field(default_factory=list)
    vehicle: int | None = None
    ground_amsl_m: float | None = None
    measured: list[Stop] = field(default_factory=list)
    missed: dict[Stop, str] = field(default_factory=dict)
    rows: list[Measurement] = field(default_factory=list)
    row_count: int = 0
    whole_bytes: int = 0
    lines: int = 0  # that were read
    search: str = ""
    rehearsal: bool | None = None
    at_s: float | None = None  # the stamp of the last hover, or of the last change_plan
    pad: Stop | None = None
    listened_s: dict[Stop, float] = field(default_factory=dict)
    settled: int = 0  # no hover will claim a row before this one

    @property
    def is_empty(self) -> bool:
        return not (self.row_count or self.missed)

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
        if "pad" in record:
            lat, lon = record["pad"]
            self.pad = Stop(lat, lon, record["ground_amsl_m"])
        if "search" in record:
            self.search, self.rehearsal = checked_id(record["search"]), bool(record["rehearsal"])
        if "at_s" in record:
            self.at_s = float(record["at_s"])
        if "settled" in record:
            self.settled = int(record["settled"])
        if "assumed_dwell_s" in record:
            unknown = [stop for stop, dwell_s in self.listened_s.items() if math.isnan(dwell_s)]
            self.listened_s |= dict.fromkeys(unknown, float(record["assumed_dwell_s"]))
        if "missed" in record:
            self.missed[Stop(*record["missed"])] = record["cause"]
        if "measured" in record:
            stop = Stop(*record["measured"])
            self.measured.append(stop)
            self.listened_s[stop] = float(record.get("dwell_s", math.nan))
            self.missed.pop(stop, None)
            for number in record["heard"] if keep_rows else ():
                self.rows[number] = dataclasses.replace(self.rows[number], waypoint=stop.waypoint)


Contents = JournalContents  # its name in release 0.1


def read_journal(path: Path, *, keep_rows: bool = True) -> JournalContents:
    """Read a journal. The rows of an unfinished hover count as rows from transit."""
    contents = JournalContents()
    for line, where in _lines(path, contents):
        _apply(line, contents, lambda record: contents.apply(record, keep_rows=keep_rows), where)
    return contents


def _lines(path: Path, contents: JournalContents) -> Iterator[tuple[bytes, str]]:
    """Yield each whole line that `contents` lacks, with its location for error messages."""
    try:
        with path.open("rb") as file:
            if not contents.whole_bytes:
                header = file.readline(len(_HEADER) + 100)
                if _HEADER.startswith(header) and header != _HEADER:
                    return
                _check_header(header, path)
                contents.whole_bytes, contents.lines = len(header), 1
            file.seek(contents.whole_bytes)
            for line in iter(lambda: file.readline(_LONGEST_LINE_BYTES), b""):
                if not line.endswith(b"\n") and len(line) < _LONGEST_LINE_BYTES:
                    return
                yield line, f"Line {contents.lines + 1} of {path}"
    except OSError as error:
        raise BadInputError(f"Cannot read the journal {path}: {error.strerror}.") from None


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


def _apply(
    line: bytes, contents: JournalContents, take: Callable[[dict[str, Any]], _T], where: str
) -> _T | None:
    try:
        result = take(json.loads(line)) if line.strip() else None
    except (ValueError, LookupError, TypeError, AttributeError):
        raise BadInputError(
            f"{where} is damaged. Delete that line and those after it to keep the rest."
        ) from None
    contents.whole_bytes += len(line)
    contents.lines += 1
    return result


class JournalTail:
    """Reads a growing journal, and yields each row once it is known which hover it is of."""

    def __init__(self, path: Path) -> None:
        self.path, self.contents = path, JournalContents()
        self._waiting: dict[int, Measurement] = {}

    def read(self) -> Iterator[Measurement]:
        """The rows that are new since the last call."""
        for line, where in _lines(self.path, self.contents):
            yield from _apply(line, self.contents, self._take, where) or ()

    def _take(self, record: dict[str, Any]) -> list[Measurement]:
        rows = (Measurement(*cells) for cells in record.get("rows", ()))
        self._waiting |= enumerate(rows, self.contents.row_count)
        self.contents.apply(record, keep_rows=False)
        claimed = [self._waiting.pop(number) for number in record.get("heard", ())]
        done = [*itertools.takewhile(self.contents.settled.__gt__, self._waiting)]
        return [self._waiting.pop(number) for number in done] + [
            dataclasses.replace(row, waypoint=self.contents.measured[-1].waypoint)
            for row in claimed
        ]


class Journal:
    """Appends records to a journal file, which it locks against other executors.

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
        self._row_count, self._settled = self.contents.row_count, self.contents.settled
        self._records: list[dict[str, Any]] = []
        self._unwritten = bytearray(b"" if self.contents.whole_bytes else _HEADER)

    @property
    def has_room(self) -> bool:
        return len(self._unwritten) < _MOST_UNWRITTEN_BYTES

    def add_plan(self, plan_id: str, vehicle: int) -> None:
        self._add(plan=plan_id, vehicle=vehicle)

    def add_search(self, name: str, rehearsal: bool) -> None:
        self._add(search=name, rehearsal=rehearsal)

    def add_go_ahead(self, at_s: float | None, dwell_s: float) -> None:
        """Record the operator's confirmation that this journal counts towards the search.

        Hovers with no dwell on record are taken to have had `dwell_s`.
        """
        self._add(assumed_dwell_s=dwell_s, **({} if at_s is None else {"at_s": at_s}))

    def add_ground(self, amsl_m: float, place: Stop | None = None) -> None:
        self._add(ground_amsl_m=amsl_m, **({"pad": (place.lat, place.lon)} if place else {}))

    def settle(self, before: int | None) -> None:
        """Record that no hover will claim rows numbered below `before`; with None, any so far."""
        number = self._row_count if before is None else before
        if number > self._settled:
            self._settled = number
            self._add(settled=number)

    def add_rows(self, rows: Sequence[Measurement]) -> range:
        """Append rows and return their numbers. They are transit rows until a hover claims them."""
        first = self._row_count
        if rows:
            self._add(rows=[_cells(row) for row in rows])
        return range(first, self._row_count)

    def add_hover(
        self,
        stop: Stop,
        heard: Iterable[int],
        silence: Measurement | None,
        stamps_s: tuple[float, float] | None = None,
    ) -> None:
        """Record a finished hover, with the numbers of the rows it heard or its row of silence.

        It is one line, so that a crash cannot part a hover from its rows.
        """
        rows = [_cells(silence)] if silence else []
        numbers = [self._row_count] if silence else list(heard)
        times = {}
        if stamps_s:
            times = {"dwell_s": round(stamps_s[1] - stamps_s[0], 3), "at_s": round(stamps_s[1], 3)}
        self._add(measured=dataclasses.astuple(stop), heard=numbers, rows=rows, **times)

    def add_miss(self, stop: Stop, cause: str) -> None:
        self._add(missed=dataclasses.astuple(stop), cause=cause)

    def flush(self) -> None:
        """Write and sync the waiting records. After a failure it is safe to call again."""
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
    """Sync a folder, without which a new file in it may not survive a power cut."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
