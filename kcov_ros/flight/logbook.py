"""Which search and journal a plan is recorded in, and the thread that writes the journal."""

import itertools
import math
import secrets
import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

from kcov_ros.errors import CannotBeMetError, KcovError
from kcov_ros.flight import continuity
from kcov_ros.flight.course import Course
from kcov_ros.flight.journal import Journal, JournalContents, read_journal
from kcov_ros.flight.recorder import Recorder
from kcov_ros.flight.search import STALE_S, Search, SiteBox
from kcov_ros.flight.search_store import SearchStore, grounds_of
from kcov_ros.flight.situation import MissionProgress
from kcov_ros.formats.plan_file import read_plan
from kcov_ros.formats.salt import read_secret
from kcov_ros.geo.site import not_covered
from kcov_ros.types.plan import Plan, Stop

_PUMP_S = 0.025


@dataclass(frozen=True)
class _Choice:
    """The search and journal for a plan. With `set_aside`, the old journal is renamed first."""

    search: Search
    path: Path
    contents: JournalContents = field(default_factory=JournalContents)
    set_aside: bool = False


class Logbook:
    """Chooses the search and the journal for each plan, and runs the thread that writes.

    Searches are kept in `folder`. The journal is the file `fixed`, or else one in the search.
    `stamp_s` is the clock that stamps the measurements.
    """

    def __init__(
        self,
        recorder: Recorder,
        fixed: Path | None,
        folder: Path,
        stamp_s: Callable[[], float | None] = lambda: None,
    ) -> None:
        self.recorder, self.store = recorder, SearchStore(folder)
        self.search: Search | None = None
        self.is_switching = False  # while it is, `search` and the journal may not match
        self._fixed, self._stamp_s = fixed and fixed.resolve(), stamp_s
        self._lock, self._closing = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._write, name="journal", daemon=True)

    @property
    def is_stale(self) -> bool:
        """Whether the open journal's last flight is so long ago that it no longer counts."""
        journal = self.recorder.journal
        return journal is not None and self._age_s(journal.path, journal.contents) > STALE_S

    def start(self) -> None:
        self._thread.start()

    def open(
        self,
        course: Course,
        *,
        restart: bool = False,
        carry_on: bool = False,
        rehearsal: bool = False,
    ) -> Course:
        """Add a plan to its search, and return its course with the search's zones and terrain.

        `carry_on` is the operator's confirmation that the journal counts, and that the plan's zones
        are all there are.
        """
        with self._lock, self.store.locked():
            if self._thread.ident and not self._thread.is_alive():
                raise KcovError(self.recorder.progress.problem)
            choice = self._choose(course, restart, carry_on, rehearsal)
            course, search = _bound(course, choice.search, carry_on), choice.search
            self.is_switching = True  # it stays so if the search cannot be stored
            journal = self._switch_to(choice.path, choice.set_aside)
            if (
                not journal.contents.whole_bytes
                or search.journal_path(course.vehicle) != choice.path
            ):
                search = search.with_journal(course.vehicle, secrets.token_hex(8), choice.path)
            self.search = self.store.take(search, course.plan, course.zones)
            _introduce(journal, self.search, course)
            if carry_on or any(map(math.isnan, journal.contents.listened_s.values())):
                longest_s = max(map(course.dwell_s, course.hovers), default=course.settings.dwell_s)
                journal.add_go_ahead(self._stamp_s(), longest_s)
            self.recorder.refresh()
            self.is_switching = False
        return course

    def examine(self, course: Course, rehearsal: bool) -> tuple[Course, MissionProgress]:
        """A dry run of `open`: the course and the progress so far, or the same refusal."""
        with self._lock:
            choice = self._choose(course, False, False, rehearsal)
            return _bound(course, choice.search, False), MissionProgress.of(choice.contents)

    def reload(self, vehicle: int, rehearsal: bool) -> Plan | None:
        """Open the search that was under way when the executor stopped, and return its plan."""
        with self._lock:
            search = next((s for s in self.store.searches() if s.rehearsal == rehearsal), None)
            path = search and search.journal_path(vehicle)
            if not (search and path and path.exists()) or self._fixed not in (None, path):
                return None
            contents = self._contents(path)
            if contents.search != search.folder.name or self._age_s(path, contents) > STALE_S:
                return None
            plan = read_plan(search.plan_path(search.plans[-1]))
            with self.store.locked():
                self.store.hand_out_salt(search)
            self.is_switching = True
            self._switch_to(path, False)
            self.search, self.is_switching = search, False
            return plan

    def join(self, theirs: Search, secret: bytes) -> bool:
        """Merge the open search with another computer's. True if that changed the salt."""
        with self._lock, self.store.locked():
            if self.search is None:
                return False
            is_new = read_secret(self.search.salt_path) != secret
            self.search = self.store.join(self.search, theirs, secret)
            return is_new

    def measured(self, course: Course, rehearsal: bool) -> set[Stop]:
        """The hovers that count towards `course`. Those of any other search do not."""
        search, journal, progress = self.search, self.recorder.journal, self.recorder.progress
        if not (search and journal) or search.rehearsal != rehearsal or self.is_stale:
            return set(course.inherited)
        if self._fixed:
            is_ours = continuity.bears_on(journal.contents, course)
        else:
            is_ours = search.site_box.is_near(course.site_box)
        return course.counted(progress.measured if is_ours else (), progress.listened_s)

    def close(self) -> None:
        self._closing.set()
        with self._lock:
            self.recorder.pump()
            if journal := self.recorder.journal:
                self.recorder.use(None)
                journal.close()

    def _choose(self, course: Course, restart: bool, carry_on: bool, rehearsal: bool) -> _Choice:
        searches = [each for each in self.store.searches() if each.rehearsal == rehearsal]
        search = self._at_site(searches, course.site_box, carry_on)
        path, contents = self._journal_of(course, search)
        if path and not restart:
            continuity.refuse_other_kind(path, contents, rehearsal)
            age_s = self._age_s(path, contents)
            if not carry_on and (self._fixed or continuity.bears_on(contents, course)):
                continuity.refuse_doubt(path, contents, course, age_s)
            restart = age_s > STALE_S and not carry_on
        if self._fixed and contents.search and not (restart or contents.is_empty):
            named = (each for each in searches if each.folder.name == contents.search)
            search = next(named, None) or self.store.new(course.plan, rehearsal, contents.search)
        elif search is None or _is_over(search, course, contents, restart, carry_on):
            zones = search.zones if search and not search.is_stale else ()
            search = replace(self.store.new(course.plan, rehearsal), zones=zones)
            path = path if self._fixed or not contents.search else None
        path = path or (search.folder / f"journal-{course.vehicle}.jsonl").resolve()
        return _Choice(search, path, JournalContents() if restart else contents, restart)

    def _at_site(self, searches: list[Search], box: SiteBox, carry_on: bool) -> Search | None:
        """The latest search at this site. With `carry_on`, the open one, even at another site."""
        near = [search for search in searches if search.site_box.is_near(box)]
        if carry_on and self.search:
            for search in near or searches:
                if search.folder == self.search.folder:
                    return search
        return next(iter(near), None)

    def _journal_of(
        self, course: Course, search: Search | None
    ) -> tuple[Path | None, JournalContents]:
        if self._fixed:
            return self._fixed, self._contents(self._fixed)
        if search and (path := search.journal_path(course.vehicle)):
            contents = self._contents(path)
            is_current = not search.is_stale or continuity.bears_on(contents, course)
            if contents.search == search.folder.name and is_current:
                return path, contents
        # Release 0.1 kept a journal for each route, outside any search.
        path = (self.store.folder / f"{course.plan.route_id}-{course.vehicle}.jsonl").resolve()
        contents = self._contents(path)
        return (
            (None, JournalContents()) if contents.is_empty or contents.search else (path, contents)
        )

    def _contents(self, path: Path) -> JournalContents:
        if (journal := self.recorder.journal) and journal.path == path:
            return journal.contents
        return read_journal(path, keep_rows=False) if path.is_file() else JournalContents()

    def _age_s(self, path: Path, contents: JournalContents) -> float:
        return continuity.age_s(path, contents, self._stamp_s())

    def _switch_to(self, path: Path, set_aside: bool) -> Journal:
        if old := self.recorder.journal:
            if old.path == path and not set_aside:
                return old
            old.flush()  # if the disk is still full, keep what waits in memory
            self.recorder.use(None)
            old.close()
        journal = Journal(path)
        if set_aside and journal.contents.whole_bytes:
            journal.close()
            names = (path.with_suffix(f".{count}{path.suffix}") for count in itertools.count(1))
            try:
                path.rename(next(name for name in names if not name.exists()))
            except OSError as error:
                raise KcovError(f"Cannot set the journal {path} aside: {error.strerror}.") from None
            journal = Journal(path)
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


def _is_over(
    search: Search, course: Course, contents: JournalContents, restart: bool, carry_on: bool
) -> bool:
    """Whether this plan must begin a new search.

    One of several vehicles that restarts stays in the search, with the others.
    """
    if restart:
        return search.is_stale or course.settings.vehicles == 1
    return search.is_stale and not (carry_on and contents.search)


def _bound(course: Course, search: Search, carry_on: bool) -> Course:
    """The course, with the search's terrain and the no-fly zones that the plan lacks.

    A plan from before a zone was drawn must not fly as if there were none.
    """
    if not carry_on and (lacking := not_covered(search.zones, course.zones)):
        try:
            course = Course(course.plan, course.vehicle, course.ceiling_m, lacking)
        except CannotBeMetError as error:
            raise CannotBeMetError(
                f"The search has a no-fly zone that this plan lacks. {error} Or, if the zone no "
                "longer holds, call change_plan (kcov send change-plan)."
            ) from None
    return course.over(grounds_of(search)) if course.settings.terrain else course


def _introduce(journal: Journal, search: Search, course: Course) -> None:
    """Record the search and the plan in the journal, unless it has them already."""
    contents = journal.contents
    if (contents.search, contents.rehearsal) != (search.folder.name, search.rehearsal):
        journal.add_search(search.folder.name, search.rehearsal)
    if contents.plans[-1:] != [course.plan_id]:
        journal.add_plan(course.plan_id, course.vehicle)
    is_its_pad = contents.plans[-1:] == [course.plan.route_id]
    if contents.pad is None and contents.ground_amsl_m is not None and is_its_pad:
        journal.add_ground(contents.ground_amsl_m, course.pad)  # release 0.1 kept no place
