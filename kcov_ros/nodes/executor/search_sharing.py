"""The executor's side of a shared search: it announces its own, serves it, and joins others'."""

import math
import time
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node

from kcov_ros import msg
from kcov_ros.errors import KcovError
from kcov_ros.flight.logbook import Logbook
from kcov_ros.flight.search import RECORD_NAME, Search
from kcov_ros.ros.runtime import LATCHED
from kcov_ros.ros.search_topic import Executors, search_topic
from kcov_ros.ros.waiting import Waits
from kcov_ros.srv import ReadSearch

_PART_BYTES = 128 * 2**10
_PROGRESS_S = 1.0
_REPEAT_WARNING_S = 60.0


class SearchSharing:
    """Announces and serves this executor's search, and joins that of the other vehicles.

    Vehicles at one site settle on one search: one that has measurements, and else the lowest id.
    """

    def __init__(self, node: Node, logbook: Logbook, vehicle: int, waits: Waits) -> None:
        self._node, self._logbook, self._vehicle, self._waits = node, logbook, vehicle, waits
        self._others, self._disk = Executors(node), ThreadPoolExecutor(1)
        self._publisher = node.create_publisher(msg.SearchStatus, search_topic(node), LATCHED)
        self._service = node.resolve_service_name("read_search")
        node.create_service(
            ReadSearch, "read_search", self._serve, callback_group=ReentrantCallbackGroup()
        )
        self._announced: msg.SearchStatus | None = None
        self._announced_s = -math.inf
        self._joining: Future[None] | None = None

    def close(self) -> None:
        self._disk.shutdown(wait=False, cancel_futures=True)

    def vehicles(self) -> set[int]:
        """The numbers of the other vehicles that are, or were, heard at this site."""
        return {status.vehicle for status in self._peers()}

    def tick(self) -> None:
        if (own := self._status()) is None:
            return
        last = self._announced
        is_new = last is None or _identity(own) != _identity(last)
        is_due = time.monotonic() - self._announced_s >= _PROGRESS_S
        if is_new or (is_due and last and own.journal_bytes != last.journal_bytes):
            self._announced, self._announced_s = own, time.monotonic()
            own.header.stamp = self._node.get_clock().now().to_msg()
            self._publisher.publish(own)
        if self._joining and self._joining.done():
            if error := self._joining.exception():
                self._node.get_logger().error(
                    f"Could not join the other vehicles' search. {error}",
                    throttle_duration_sec=_REPEAT_WARNING_S,
                )
            self._joining = None
            return
        leader = min([own, *self._peers()], key=lambda status: (not status.rows, status.id))
        if leader.id != own.id and not (self._joining or own.stale):
            self._join(leader, own.rows)

    def _status(self) -> msg.SearchStatus | None:
        search, journal = self._logbook.search, self._logbook.recorder.journal
        entry = search and search.journals.get(self._vehicle)
        if not (search and entry and journal) or self._logbook.is_switching:
            return None
        return msg.SearchStatus(
            id=search.id,
            rehearsal=search.rehearsal,
            site_box=search.site_box,
            opened_s=search.opened_s,
            plans=search.plans,
            vehicle=self._vehicle,
            journal_id=entry.id,
            journal_bytes=journal.contents.whole_bytes,
            rows=journal.contents.row_count,
            stale=self._logbook.is_stale,
            service=self._service,
        )

    def _peers(self) -> list[msg.SearchStatus]:
        search = self._logbook.search
        return [
            status
            for status in self._others.statuses.values()
            if status.vehicle != self._vehicle and not status.stale
            if search is None
            or (status.rehearsal == search.rehearsal and search.site_box.is_near(status.site_box))
        ]

    def _join(self, leader: msg.SearchStatus, rows: int) -> None:
        def join(record: bytes, secret: bytes) -> None:
            if self._logbook.join(Search.parse(record, Path()), secret.strip()) and rows:
                self._node.get_logger().warning(
                    f"Joined the search of vehicle {leader.vehicle}. This vehicle had measured "
                    "alone, so a phone that both heard until now has two names."
                )

        def with_record(record: bytes) -> None:
            def with_salt(secret: bytes) -> None:
                self._joining = self._disk.submit(join, record, secret)

            self._others.read_whole(leader, "salt", with_salt)

        self._others.read_whole(leader, "search", with_record)

    async def _serve(
        self, request: ReadSearch.Request, _response: ReadSearch.Response
    ) -> ReadSearch.Response:
        own, search = self._status(), self._logbook.search
        if own is None or search is None or request.search_id != own.id:
            return ReadSearch.Response()
        paths = {plan_id: search.plan_path(plan_id) for plan_id in search.plans}
        paths |= {"search": search.folder / RECORD_NAME, "salt": search.salt_path}
        path, size = paths.get(request.part), None
        if request.part == own.journal_id:  # only as far as its lines are whole
            path, size = search.journal_path(self._vehicle), own.journal_bytes
        if path is None:
            return ReadSearch.Response()
        try:
            job = self._disk.submit(_read, path, request.offset, size)
            data, size = await self._waits.result_of(job)
        except (OSError, OverflowError, ValueError, KcovError):
            return ReadSearch.Response()
        still = self._status()
        is_same = still is not None and (still.id, still.journal_id) == (own.id, own.journal_id)
        return (
            ReadSearch.Response(found=True, data=data, size=size)
            if is_same
            else ReadSearch.Response()
        )


def _identity(status: msg.SearchStatus) -> tuple[object, ...]:
    return status.id, status.journal_id, status.opened_s, status.stale, bool(status.rows)


def _read(path: Path, offset: int, size: int | None) -> tuple[bytes, int]:
    size = path.stat().st_size if size is None else size
    with path.open("rb") as file:
        file.seek(offset)
        return file.read(max(0, min(_PART_BYTES, size - offset))), size
