"""What the station answers over HTTP. Nothing here may take long: slow work is the desk's."""

import asyncio
import contextlib
import json
import mimetypes
import re
import tempfile
import threading
import time
from collections import deque
from collections.abc import AsyncIterator, Callable
from concurrent.futures import Future
from dataclasses import dataclass, replace
from importlib.resources import files
from pathlib import Path
from typing import Any, TypeVar

from aiohttp import WSMsgType, web
from aiohttp.typedefs import Handler

from kcov_ros.errors import BadInputError, CannotBeMetError, KcovError
from kcov_ros.formats.plan_file import plain_json
from kcov_ros.parsing import limits
from kcov_ros.report.web_map import map_script, map_style, tiles_of
from kcov_ros.station.access import Access
from kcov_ros.station.desk_process import DeskProcess, DeskSetup
from kcov_ros.station.upload import receive_files
from kcov_ros.station.vehicles import FieldVehicles

_T = TypeVar("_T")
_POLL_S, _RESTART_S = 0.25, 1.0
_HEARTBEAT_S = 30.0
_PRESSES_KEPT = 64
_STATUS_OF = {BadInputError.code: 400, CannotBeMetError.code: 409}
_TYPES = {".js": "text/javascript", ".css": "text/css", ".html": "text/html"}
# The calls of the desk that a page may make, with the names and types of their arguments.
_DESK_CALLS: dict[str, dict[str, type]] = {
    "fields": {},
    "draw": {"role": str, "name": str, "corners": list},
    "launch_at": {"position": str},
    "remove_at": {"position": str},
    "undo": {},
    "clear": {},
    "discard": {},
    "set": {"name": str, "value": str},
    "plan": {"kind": str},
    "cancel": {},
    "locate": {"position": str},
}
_ORDERS: dict[str, dict[str, type]] = {
    "check": {},
    "start": {"seen_s": float, "plan_id": str, "hold_s": float, "restart": bool},
    "pause": {"seen_s": float},
    "resume": {"seen_s": float},
    "change_plan": {"seen_s": float, "plan_id": str},
}


@dataclass(frozen=True)
class PageOptions:
    """The page's options. `basemap` is as for the report; a relative one is served here."""

    basemap: str = ""
    is_simulation: bool = False


class Routes:
    """The station's HTTP and WebSocket handlers.

    A page polls the state over a WebSocket, and sends Return home on it too. A browser opens only
    six HTTP connections to a host, and slow requests could take them all.
    """

    def __init__(
        self, access: Access, vehicles: FieldVehicles, setup: DeskSetup, options: PageOptions
    ) -> None:
        self._access, self._vehicles, self._setup, self._options = access, vehicles, setup, options
        self._tiles, self._tile_source = tiles_of(options.basemap)
        self._files = {"map.js": map_script(), "map.css": map_style()}
        for file in (files(__package__) / "static").iterdir():
            if Path(file.name).suffix in _TYPES:
                self._files[file.name] = file.read_text("utf-8")
        self._presses: deque[str] = deque(maxlen=_PRESSES_KEPT)
        self._desk_state: dict[str, Any] | None = None
        self._desk_heard_s = time.monotonic()
        self.desk: DeskProcess

    def application(self) -> web.Application:
        app = web.Application(middlewares=[self._guard])
        app.on_response_prepare.append(self._add_headers)
        app.cleanup_ctx.append(self._with_desk)
        app.add_routes(
            [
                web.get("/{token}", self._to_page),
                web.get("/{token}/", self._file),
                web.get("/{token}/live", self._live),
                web.get("/{token}/state", self._get_state),
                web.get("/{token}/layer", self._layer),
                web.get("/{token}/save/{name}", self._save),
                web.get(r"/{token}/tiles/{z:\d+}/{x:\d+}/{y:\d+}", self._tile),
                web.get("/{token}/{name}", self._file),
                web.post("/{token}/home", self._post_home),
                web.post("/{token}/files", self._upload),
                web.post("/{token}/vehicle/{name}", self._order),
                web.post("/{token}/desk/{name}", self._call_desk),
            ]
        )
        return app

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if refusal := self._access.refusal(request):
            raise web.HTTPForbidden(text=refusal)
        try:
            return await handler(request)
        except (KcovError, OSError) as error:
            status = _STATUS_OF.get(error.code, 503) if isinstance(error, KcovError) else 503
            return web.json_response({"error": str(error)}, status=status)

    async def _add_headers(self, request: web.Request, response: web.StreamResponse) -> None:
        # Safari does not count a WebSocket as 'self'.
        socket = "" if self._access.refusal(request) else f"ws://{request.host}"
        response.headers.update(
            {
                "Content-Security-Policy": "default-src 'none'; script-src 'self'; "
                f"style-src 'self'; img-src 'self' data: {self._tile_source}; "
                f"connect-src 'self' {socket}; frame-ancestors 'none'; form-action 'none'",
                "Referrer-Policy": "strict-origin",  # a tile server must not learn the token
                "X-Content-Type-Options": "nosniff",
                "Cache-Control": "no-store",
            }
        )

    async def _with_desk(self, _: web.Application) -> AsyncIterator[None]:
        self.desk = DeskProcess(self._setup)
        polling = asyncio.create_task(self._poll_desk())
        yield
        polling.cancel()
        self.desk.close()

    async def _poll_desk(self) -> None:
        while True:
            with contextlib.suppress(KcovError):
                await self._refresh()
            await asyncio.sleep(_RESTART_S if self.desk.has_ended else _POLL_S)
            if self.desk.has_ended:
                self.desk.close()  # the site that it began with may lack later zones
                self.desk = DeskProcess(replace(self._setup, site=None, settings={}))

    async def _refresh(self) -> None:
        state = await self.desk.call("state")
        if self._desk_state is None or state["made_s"] > self._desk_state["made_s"]:
            self._desk_state, self._desk_heard_s = state, time.monotonic()

    def _state(self) -> dict[str, Any]:
        now_s, tiles = time.monotonic(), self._tiles
        if tiles and "://" not in tiles["url"]:
            y = "{-y}" if "{-y}" in tiles["url"] else "{y}"
            tiles = tiles | {"url": "tiles/{z}/{x}/" + y}
        return {
            "now_s": now_s,
            "vehicles": plain_json(self._vehicles.state()),
            "presses": list(self._presses),
            "desk": self._desk_state,
            "desk_age_s": now_s - self._desk_heard_s,
            "tiles": tiles,
            "is_simulation": self._options.is_simulation,
            "most_file_bytes": limits.MAX_FILE_BYTES,
        }

    def _return_home(self, order: dict[str, Any]) -> None:
        """Order Return home, once for each press: a page repeats it until it is confirmed."""
        press, namespace = str(order.get("press", ""))[:64], order.get("namespace")
        if not press or press not in self._presses:
            self._presses.append(press)
            self._vehicles.return_home(None if namespace is None else str(namespace))

    async def _live(self, request: web.Request) -> web.WebSocketResponse:
        """Serve the WebSocket. States go only on request, so old ones cannot queue up."""
        socket = web.WebSocketResponse(heartbeat=_HEARTBEAT_S, max_msg_size=2**12, compress=False)
        await socket.prepare(request)
        with contextlib.suppress(ConnectionError):
            async for message in socket:
                if message.type == WSMsgType.TEXT and message.data:
                    with contextlib.suppress(KcovError):
                        self._return_home(_json_object(message.data))
                else:
                    await socket.send_json(self._state())
        return socket

    async def _get_state(self, _: web.Request) -> web.Response:
        return web.json_response(self._state())

    async def _post_home(self, request: web.Request) -> web.Response:
        self._return_home(_json_object(await request.read()))
        return web.json_response({"answer": None})

    async def _order(self, request: web.Request) -> web.Response:
        name, body = request.match_info["name"], _json_object(await request.read())
        arguments = _arguments(_ORDERS, name, body)
        order = getattr(self._vehicles[str(body.get("namespace", ""))], name)
        return web.json_response({"answer": await _on_own_thread(lambda: order(*arguments))})

    async def _call_desk(self, request: web.Request) -> web.Response:
        name, body = request.match_info["name"], _json_object(await request.read())
        answer = await self.desk.call(name, *_arguments(_DESK_CALLS, name, body))
        await self._refresh()
        return web.json_response({"answer": answer})

    async def _upload(self, request: web.Request) -> web.Response:
        reading = dict(request.query)
        use = reading.pop("use", "add")
        with tempfile.TemporaryDirectory(prefix="kcov-upload-") as folder:
            paths = await receive_files(request, Path(folder))
            await self.desk.call("read_files", paths, use, reading)
        await self._refresh()
        return web.json_response({"answer": None})

    async def _layer(self, request: web.Request) -> web.Response:
        packed = await self.desk.call("layer", request.query.get("title", ""))
        headers = {"Content-Encoding": "gzip"}
        return web.Response(body=packed, content_type="application/json", headers=headers)

    async def _save(self, request: web.Request) -> web.Response:
        name, query = request.match_info["name"], request.query
        data = await self.desk.call("save", name, query.get("place"), query.get("position", ""))
        headers = {"Content-Disposition": f'attachment; filename="{name}"'}  # the desk knew it
        return web.Response(body=data, content_type="application/octet-stream", headers=headers)

    async def _tile(self, request: web.Request) -> web.Response:
        pattern = self._tiles["url"] if self._tiles else "://"
        path = Path(re.sub(r"\{-?([xyz])\}", lambda m: request.match_info[m[1]], pattern))
        if "://" in pattern or not path.is_file():
            raise web.HTTPNotFound
        kind = mimetypes.guess_type(path.name)[0] or "image/png"
        return web.Response(body=await asyncio.to_thread(path.read_bytes), content_type=kind)

    async def _to_page(self, request: web.Request) -> web.Response:
        raise web.HTTPFound(f"{request.path}/")

    async def _file(self, request: web.Request) -> web.Response:
        name = request.match_info.get("name", "index.html")
        if name not in self._files:
            raise web.HTTPNotFound
        return web.Response(text=self._files[name], content_type=_TYPES[Path(name).suffix])


def _json_object(text: str | bytes) -> dict[str, Any]:
    try:
        value = json.loads(text or "{}")
    except (ValueError, RecursionError):
        value = None
    if not isinstance(value, dict):
        raise BadInputError("The request's body is not a JSON object.")
    return value


def _arguments(calls: dict[str, dict[str, type]], name: str, body: dict[str, Any]) -> list[Any]:
    if name not in calls:
        raise web.HTTPNotFound
    for key, kind in calls[name].items():
        if kind is float and type(body.get(key)) is int and abs(body[key]) < 2**53:
            body[key] = float(body[key])
        if type(body.get(key)) is not kind:
            raise BadInputError(f"{name} needs `{key}`, as {kind.__name__}.")
    return [body[key] for key in calls[name]]


async def _on_own_thread(work: Callable[[], _T]) -> _T:
    """Run `work` on a new thread, not a pool, so that Pause never waits behind a check."""
    outcome: Future[_T] = Future()
    outcome.set_running_or_notify_cancel()

    def run() -> None:
        try:
            outcome.set_result(work())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=run, name="order", daemon=True).start()
    return await asyncio.wrap_future(outcome)
