"""The client side of the topic `search` and the service `read_search`."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from kcov_ros import msg
from kcov_ros.flight.search import JournalEntry, Search, SiteBox, checked_id
from kcov_ros.formats.salt import search_folder
from kcov_ros.srv import ReadSearch

_FROM_ALL = QoSProfile(depth=32, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_ANSWER_S = 5.0
_LARGEST_PART_BYTES = 256 * 2**20


def search_topic(node: Node) -> str:
    """The name of the topic `search`: beside `plan`, so that nodes share both or neither."""
    return f"{node.resolve_topic_name('plan').rpartition('/')[0]}/search"


def folder_of(node: Node, setting: str) -> Path:
    """The node's search folder. On a simulated clock the default is a new, empty one."""
    if not setting and node.get_parameter("use_sim_time").value:
        return Path(tempfile.mkdtemp(prefix="kcov-search-"))
    return search_folder(setting)


def search_from_msg(status: msg.SearchStatus) -> Search:
    """The search that a status describes, with no folder and no zones. Raises ValueError."""
    return Search(
        Path(),
        checked_id(status.id),
        status.rehearsal,
        SiteBox(*map(float, status.site_box)),
        status.opened_s,
        plans=tuple(map(checked_id, status.plans)),
        journals={status.vehicle: JournalEntry(checked_id(status.journal_id), "")},
    )


class Executors:
    """Tracks each executor's search status, and reads its files without blocking."""

    def __init__(self, node: Node) -> None:
        self.statuses: dict[int, msg.SearchStatus] = {}
        self._node = node
        self._clients: dict[str, Any] = {}
        self._asked: dict[str, tuple[float, Any]] = {}  # when, and the future, by service
        node.create_subscription(msg.SearchStatus, search_topic(node), self._hear, _FROM_ALL)

    def read(
        self, status: msg.SearchStatus, part: str, offset: int, then: Callable[[bytes, int], None]
    ) -> None:
        """Ask an executor for a piece of a file. `then` gets the bytes and the file's size.

        Each executor is asked one thing at a time. Nothing happens if it is busy, silent or lacks
        the file, so keep asking.
        """
        client = self._clients[status.service]
        if asked := self._asked.get(status.service):
            if time.monotonic() - asked[0] < _ANSWER_S:
                return
            client.remove_pending_request(self._asked.pop(status.service)[1])
        if not client.service_is_ready():
            return

        def answered(future: Any) -> None:
            self._asked.pop(status.service, None)
            if (answer := future.result()) and answer.found:
                then(bytes(answer.data), answer.size)

        future = client.call_async(
            ReadSearch.Request(search_id=status.id, part=part, offset=offset)
        )
        self._asked[status.service] = time.monotonic(), future
        future.add_done_callback(answered)

    def read_whole(
        self, status: msg.SearchStatus, part: str, then: Callable[[bytes], None], got: bytes = b""
    ) -> None:
        def add(data: bytes, size: int) -> None:
            if len(got) + len(data) >= size:
                then(got + data)
            elif data and size <= _LARGEST_PART_BYTES:
                self.read_whole(status, part, then, got + data)

        self.read(status, part, len(got), add)

    def _hear(self, status: msg.SearchStatus) -> None:
        try:
            search_from_msg(status)
            if status.service not in self._clients:
                self._clients[status.service] = self._node.create_client(ReadSearch, status.service)
        except Exception as error:  # any node may publish here, and none may bring this down
            self._node.get_logger().warning(f"Ignored a search's status: {error}")
            return
        self.statuses[status.vehicle] = status
