"""A copy of the search, for a node that does not fly: its plans, and every row once."""

import os
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from kcov_ros.errors import KcovError
from kcov_ros.flight.journal import JournalTail
from kcov_ros.flight.search import Search, searches_in
from kcov_ros.flight.search_store import SearchStore
from kcov_ros.formats.atomic import write_atomically
from kcov_ros.formats.plan_file import read_plan
from kcov_ros.types.measurement import Measurement
from kcov_ros.types.plan import Plan, Stop


class SearchCopy:
    """A local copy of the executors' search, which passes each row to `on_row` exactly once.

    A row may come live, from a journal, or both ways in either order. `on_reset` says that all
    passed on so far is void: it is of another search, or of a journal set aside.
    """

    def __init__(
        self,
        folder: Path,
        on_row: Callable[[Measurement], None],
        on_plan: Callable[[Plan], None],
        on_reset: Callable[[], None],
    ) -> None:
        self.search: Search | None = None
        self._store, self.folder = SearchStore(folder), folder / "copies"
        self._on_row, self._on_plan, self._on_reset = on_row, on_plan, on_reset
        self._tails: dict[int, JournalTail] = {}
        self._given_plans: set[str] = set()
        self._unmatched: Counter[int] = Counter()  # above 0 if seen live alone, below if stored

    def reload(self, *, rehearsals: bool) -> None:
        """Load the latest search stored on this computer, unless it is stale."""
        stored = [*self._store.searches(), *searches_in(self.folder)]
        allowed = [each for each in stored if rehearsals or not each.rehearsal]
        latest = max(allowed, key=lambda each: each.opened_s, default=None)
        same = [each for each in allowed if latest and each.id == latest.id]
        if all(each.is_stale for each in same):
            return
        for search in sorted(same, key=lambda each: each.opened_s):
            self.follow(search)
            for plan_id in self.missing_plans():
                if search.plan_path(plan_id).exists():
                    self.add_plan(plan_id, search.plan_path(plan_id).read_bytes())
            for vehicle in search.journals:
                if (path := search.journal_path(vehicle)) and path.exists():
                    with path.open("rb") as file:
                        offset = file.seek(self.journal_bytes(vehicle))
                        data = file.read()
                    # A torn last line is written anew when the executor starts.
                    self.add_journal(vehicle, offset, data[: data.rfind(b"\n") + 1])
        self.deliver()

    def follow(self, theirs: Search) -> None:
        """Follow an executor's search. If the id is unchanged, other vehicles' journals stay."""
        before = self.search
        search = before if before and before.id == theirs.id else None
        search = search or replace(theirs, folder=self.folder / theirs.id, plans=(), journals={})
        for vehicle, entry in theirs.journals.items():
            path = search.folder.resolve() / f"journal-{vehicle}-{entry.id}.jsonl"
            search = search.with_journal(vehicle, entry.id, path)
        plans = tuple(dict.fromkeys((*search.plans, *theirs.plans)))
        search = replace(search, plans=plans, opened_s=max(search.opened_s, theirs.opened_s))
        if search == before:
            return
        search.write()
        self.search = search
        if before and not (
            before.id == search.id and before.journals.items() <= search.journals.items()
        ):
            self._tails, self._given_plans, self._unmatched = {}, set(), Counter()
            self._on_reset()

    def missing_plans(self) -> list[str]:
        search = self.search
        return [p for p in search.plans if not search.plan_path(p).exists()] if search else []

    def journal_bytes(self, vehicle: int) -> int:
        path = self.search and self.search.journal_path(vehicle)
        return path.stat().st_size if path and path.exists() else 0

    def add_plan(self, plan_id: str, data: bytes) -> None:
        assert self.search is not None
        write_atomically(self.search.plan_path(plan_id), data)

    def add_journal(self, vehicle: int, offset: int, data: bytes) -> None:
        """Write journal bytes at `offset`. Another node may safely write the same bytes."""
        assert self.search is not None
        path = self.search.journal_path(vehicle)
        assert path is not None
        try:
            with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT, 0o600), "wb") as file:
                file.seek(offset)
                file.write(data)
        except OSError as error:
            raise KcovError(f"Cannot write {path}: {error.strerror}.") from None

    def deliver(self) -> None:
        """Pass new plans, in order, and new rows to the callbacks."""
        if (search := self.search) is None:
            return
        for plan_id in search.plans:
            if plan_id not in self._given_plans:
                if not search.plan_path(plan_id).exists():
                    break
                self._given_plans.add(plan_id)
                self._on_plan(read_plan(search.plan_path(plan_id)))
        for vehicle in search.journals:
            if (path := search.journal_path(vehicle)) and path.exists():
                for row in self._tails.setdefault(vehicle, JournalTail(path)).read():
                    self._once(row, -1)

    def hear(self, row: Measurement) -> None:
        """Take a row from the live topic."""
        self._once(row, +1)

    def listened_s(self, but_vehicles: Sequence[int] = ()) -> dict[Stop, float]:
        """The hovers in the journals, each with its listening time."""
        tails = (tail for vehicle, tail in self._tails.items() if vehicle not in but_vehicles)
        return {stop: s for tail in tails for stop, s in tail.contents.listened_s.items()}

    def _once(self, row: Measurement, way: int) -> None:
        key = hash((round(row.time_s * 1e6), row.lat, row.lon, row.emitter, row.rss_db))
        is_new = self._unmatched[key] * way >= 0
        self._unmatched[key] += way
        if not self._unmatched[key]:
            del self._unmatched[key]
        if is_new:
            self._on_row(row)
