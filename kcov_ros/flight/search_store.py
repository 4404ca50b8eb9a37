"""The searches on one computer, which the executors on it share."""

import contextlib
import fcntl
import secrets
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from kcov_ros.errors import KcovError
from kcov_ros.flight.search import Search, SiteBox, searches_in
from kcov_ros.formats.plan_file import read_plan, write_plan
from kcov_ros.formats.salt import SALT_NAME, read_secret, write_secret
from kcov_ros.geo.ground import Ground
from kcov_ros.geo.site import Region, not_covered
from kcov_ros.types.plan import Plan

_PLANS_WITH_GROUND = 4


class SearchStore:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._searches = folder / "searches"

    def searches(self) -> list[Search]:
        return searches_in(self._searches)

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Hold a lock that keeps other executors from changing a search."""
        try:
            self._searches.mkdir(parents=True, exist_ok=True)
            lock = (self._searches / "lock").open("a")
        except OSError as error:
            raise KcovError(
                f"Cannot store the search in {self.folder}: {error.strerror}. Free some space "
                "there, or set the parameter `search_folder`."
            ) from None
        with lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            yield

    def new(self, plan: Plan, rehearsal: bool, name: str = "") -> Search:
        """A search that is not yet stored."""
        name = name or f"{time.strftime('%Y%m%d-%H%M%S', time.gmtime())}-{secrets.token_hex(4)}"
        return Search(self._searches / name, name, rehearsal, SiteBox.of(plan))

    def take(self, search: Search, plan: Plan, zones: tuple[Region, ...]) -> Search:
        """Store `plan` as the search's latest, with the `zones` that now hold."""
        if not search.plan_path(plan.id).exists():
            write_plan(plan, search.plan_path(plan.id))
        plans = (*(each for each in search.plans if each != plan.id), plan.id)
        search = replace(
            search, site_box=SiteBox.of(plan), opened_s=time.time(), zones=zones, plans=plans
        )
        self.hand_out_salt(search)
        search.write()
        return search

    def join(self, search: Search, theirs: Search, secret: bytes) -> Search:
        """Adopt the id and the salt of another computer's search, and add its zones."""
        search = Search.read(search.folder)
        zones = search.zones + not_covered(theirs.zones, search.zones)
        search = replace(search, id=theirs.id, zones=zones)
        write_secret(search.salt_path, secret)
        self.hand_out_salt(search)
        search.write()
        return search

    def hand_out_salt(self, search: Search) -> None:
        """Put the search's salt where this computer's receivers look for it."""
        secret, in_force = read_secret(search.salt_path), self.folder / SALT_NAME
        if not in_force.exists() or in_force.read_bytes().strip() != secret:
            write_secret(in_force, secret)


def grounds_of(search: Search) -> list[Ground]:
    """The ground under the search's last few plans, the latest first."""
    latest = reversed(search.plans[-_PLANS_WITH_GROUND:])
    grounds = [read_plan(search.plan_path(plan_id)).ground for plan_id in latest]
    return [ground for ground in grounds if ground]
