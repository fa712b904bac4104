"""The server. It listens on loopback only, and answers only its own page."""

import asyncio
import json
import socket
from collections.abc import Awaitable, Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import uvicorn
from starlette.applications import Starlette
from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import FileResponse, JSONResponse, PlainTextResponse, Response
from starlette.routing import Mount, Route, WebSocketRoute
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from starlette.websockets import WebSocket, WebSocketDisconnect

from epifront.errors import InputError
from epifront.explorer.job_queues import LIMITS, JobQueue, warm_up
from epifront.model.catalogue import builtin_models, builtin_text
from epifront.model.limits import FILE_BYTES

LOOPBACK = "127.0.0.1"
_MOST_PAGES = 6
_POLICY = (
    "default-src 'self'; connect-src 'self' ws://{host}; img-src 'self' data:; frame-ancestors 'none'; base-uri 'none'"
)
# Python would ask the system, and many a Windows registry calls .js plain text, which a browser refuses to run.
_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}


class _PageFiles(StaticFiles):
    def file_response(self, *args: Any, **options: Any) -> Response:
        response = super().file_response(*args, **options)
        if isinstance(response, FileResponse) and (media_type := _MEDIA_TYPES.get(Path(response.path).suffix)):
            response.headers["Content-Type"] = f"{media_type}; charset=utf-8"
        return response


def listening(port: int) -> socket.socket:
    """Port 0 takes any that is free."""
    try:
        listener = socket.create_server((LOOPBACK, port))
    except (OSError, OverflowError) as error:
        raise InputError(
            f"--port {port}: {getattr(error, 'strerror', error)}. Give another, or leave it out."
        ) from None
    # Otherwise a small answer can wait 40 ms for the one before it to be acknowledged.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def serve(text: str, listener: socket.socket) -> None:
    """Until it is interrupted. `text` is the model file that the page starts with."""
    warm_up()
    app = _guarded(_application(text), listener.getsockname()[1])
    options: dict[str, Any] = {"ws_max_size": 8 * FILE_BYTES, "ws_per_message_deflate": False, "proxy_headers": False}
    uvicorn.Server(uvicorn.Config(app, log_level="error", timeout_graceful_shutdown=1, **options)).run([listener])


def _guarded(app: ASGIApp, port: int) -> ASGIApp:
    """Another site can reach loopback through its visitor's browser, but cannot forge these two headers."""
    hosts = {f"{name}:{port}".removesuffix(":80") for name in (LOOPBACK, "localhost")}

    async def guard(scope: Scope, receive: Receive, send: Send) -> None:
        async def sending(message: Message) -> None:
            if message["type"] == "http.response.start":
                own = {"Content-Security-Policy": _POLICY.format(host=host), "Cache-Control": "no-cache"}
                MutableHeaders(scope=message).update(own | {"X-Content-Type-Options": "nosniff"})
            await send(message)

        if scope["type"] == "lifespan":
            return await app(scope, receive, send)
        headers = Headers(scope=scope)
        if (host := headers.get("host")) in hosts and headers.getlist("origin") in ([], [f"http://{host}"]):
            return await app(scope, receive, sending)
        if scope["type"] == "websocket":
            return await send({"type": "websocket.close"})
        refusal = f"The explorer answers only its own page, at http://{LOOPBACK}:{port}/"
        return await PlainTextResponse(refusal, 403)(scope, receive, send)

    return guard


def _application(text: str) -> Starlette:
    models = [{"name": name, "title": title, "text": builtin_text(name)} for name, title in builtin_models().items()]
    pages: set[WebSocket] = set()

    async def start(_: Any) -> JSONResponse:
        return JSONResponse({"text": text, "models": models})

    async def work(page: WebSocket) -> None:
        await page.accept()
        if len(pages) >= _MOST_PAGES:
            return await page.close(1013, f"{_MOST_PAGES} pages are open already. Close one, and reload this.")
        pages.add(page)
        try:
            return await _converse(page.receive_text, page.send_text)
        finally:
            pages.remove(page)

    files = _PageFiles(packages=[("epifront.explorer", "static")], html=True)
    return Starlette(routes=[Route("/start", start), WebSocketRoute("/work", work), Mount("/", files)])


async def _converse(receive: Callable[[], Awaitable[str]], send: Callable[[str], Awaitable[None]]) -> None:
    queues = {name: JobQueue(name, send) for name in LIMITS}
    tasks = [asyncio.create_task(queue.run()) for queue in queues.values()]
    try:
        # A message that our page would not send ends the conversation.
        with suppress(WebSocketDisconnect, ValueError, LookupError, TypeError, RecursionError):
            while True:
                request = json.loads(await receive())
                queues[request["lane"]].ask(request | {"id": int(request["id"])})
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
