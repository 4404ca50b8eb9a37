"""The station's web server, on a thread of its own."""

import asyncio
import contextlib
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future

from aiohttp import web

from kcov_ros.client.shared_station import SharedStation
from kcov_ros.station.access import Access
from kcov_ros.station.desk_process import DeskSetup
from kcov_ros.station.routes import PageOptions, Routes
from kcov_ros.station.vehicles import ANSWER_S, FieldVehicles

_CLOSING_S = 0.5


@contextlib.contextmanager
def serving(access: Access, setup: DeskSetup, options: PageOptions) -> Iterator[Routes]:
    """Serves the page while it is open, in the ROS graph that the environment names."""
    with access.socket, SharedStation(setup.namespace, ANSWER_S) as station:
        routes = Routes(access, FieldVehicles(station), setup, options)
        started: Future[Callable[[], object]] = Future()
        thread = threading.Thread(
            target=lambda: asyncio.run(_serve(routes, access, started)), name="web", daemon=True
        )
        thread.start()
        stop = started.result()
        try:
            yield routes
        finally:
            stop()
            thread.join()


async def _serve(routes: Routes, access: Access, started: Future[Callable[[], object]]) -> None:
    loop, closing = asyncio.get_running_loop(), asyncio.Event()
    try:
        # No access log, since each path holds the token.
        runner = web.AppRunner(
            routes.application(),
            access_log=None,
            shutdown_timeout=_CLOSING_S,
            auto_decompress=False,
        )
        await runner.setup()
        await web.SockSite(runner, access.socket).start()
    except Exception as error:
        started.set_exception(error)
        return
    started.set_result(lambda: loop.call_soon_threadsafe(closing.set))
    await closing.wait()
    await runner.cleanup()
