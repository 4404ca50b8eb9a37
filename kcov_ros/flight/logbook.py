"""Which journal a plan is recorded in, and the thread that writes it."""

import contextlib
import itertools
import threading
from dataclasses import replace
from pathlib import Path

from kcov_ros.errors import BadInputError, KcovError
from kcov_ros.flight.course import Course
from kcov_ros.flight.journal import Journal
from kcov_ros.flight.recorder import Recorder

_PUMP_S = 0.025


class Logbook:
    """Uses the file `fixed` if there is one, and else a file for each plan in `folder`."""

    def __init__(self, recorder: Recorder, fixed: Path | None, folder: Path) -> None:
        self.recorder = recorder
        self._fixed, self._folder = fixed, folder
        self._lock, self._closing = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._write, name="journal", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def open(self, course: Course, *, restart: bool = False, carry_on: bool = False) -> None:
        """Refuses another plan's journal, unless told to carry on or the plan follows from it."""
        with self._lock:
            if self._thread.ident and not self._thread.is_alive():
                raise KcovError(self.recorder.progress.problem)
            path, journal = self._path_of(course), self.recorder.journal
            follows = journal and (carry_on or _follows(course, journal))
            if journal and follows and not restart and not path.exists():
                with contextlib.suppress(OSError):  # the name matters only after a restart
                    path.symlink_to(journal.path)
            elif journal is None or restart or path.resolve() != journal.path:
                journal = self._switch_to(path, restart)
            if not carry_on:
                _check_owner(course, journal)
            if journal.contents.plans[-1:] != [course.plan_id]:
                journal.add_plan(course.plan_id, course.vehicle)
            self.recorder.pump()

    def close(self) -> None:
        self._closing.set()
        with self._lock:
            self.recorder.pump()
            if journal := self.recorder.journal:
                self.recorder.use(None)
                journal.close()

    def _path_of(self, course: Course) -> Path:
        return self._fixed or self._folder / f"{course.plan_id}-{course.vehicle}.jsonl"

    def _switch_to(self, path: Path, restart: bool) -> Journal:
        if old := self.recorder.journal:
            old.flush()  # if the disk is still full, keep what waits in memory
            self.recorder.use(None)
            old.close()
        journal = Journal(path.resolve())
        if restart and journal.contents.whole_bytes:
            journal.close()
            names = (path.with_suffix(f".{count}{path.suffix}") for count in itertools.count(1))
            try:
                path.rename(next(name for name in names if not name.exists()))
            except OSError as error:
                raise KcovError(f"Cannot set the journal {path} aside: {error.strerror}.") from None
            journal = Journal(path.resolve())
        self.recorder.use(journal)
        return journal

    def _write(self) -> None:
        while not self._closing.wait(_PUMP_S):
            with self._lock:
                try:
                    self.recorder.pump()
                except Exception as error:  # the vehicle must not search on with nothing recorded
                    problem = f"Recording failed: {error!r}. Restart the executor."
                    self.recorder.progress = replace(self.recorder.progress, problem=problem)
                    raise


def _follows(course: Course, journal: Journal) -> bool:
    return not course.inherited.isdisjoint(journal.contents.measured)


def _check_owner(course: Course, journal: Journal) -> None:
    contents = journal.contents
    if not (contents.row_count or contents.missed):
        return
    if contents.vehicle != course.vehicle:
        raise BadInputError(
            f"The journal {journal.path} is that of vehicle {contents.vehicle}. Give each vehicle "
            "its own."
        )
    if course.plan_id not in contents.plans and not _follows(course, journal):
        raise BadInputError(
            f"The journal {journal.path} is of another plan, {contents.plans[-1]}. Publish that "
            "plan to resume it, call change_plan to carry the journal on with this one, or set "
            "`restart` in the goal to put it aside."
        )
