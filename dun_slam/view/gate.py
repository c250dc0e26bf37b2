"""Viser's server, held to the rules of `Access`.

By itself Viser lets every web page connect, and opens a tunnel to the internet for any client that
asks, even with its share button hidden. It has no hook for either, so its one call of the
websockets library's `serve` is given our socket and our checks.
"""

import io
import socket
import warnings
from collections.abc import Callable
from contextlib import redirect_stdout, suppress
from contextvars import ContextVar
from http import HTTPStatus
from typing import Any
from unittest.mock import patch

import msgspec
import viser
from websockets.asyncio import server as websockets_server
from websockets.asyncio.server import ServerConnection
from websockets.http11 import Request, Response

from dun_slam.errors import InputError
from dun_slam.view.access import LOOPBACK, Access

may_change: ContextVar[bool] = ContextVar("may_change", default=False)
"""Set for each connection, and so seen by the coroutines that Viser calls for that client."""

MOST_CLIENTS = 16

_LARGEST_MESSAGE = 4096  # bytes, from a browser
_SEND_BUFFER = 128 << 10  # bytes. With the usual megabytes, a slow link would show the past.
_SEND_TIMEOUT = 30_000  # milliseconds for which a browser may take nothing
_ACCEPTED_TYPES = ("ViewerCameraMessage", "GuiUpdateMessage", "ScenePointerMessage")
_HEADERS = {
    "Content-Security-Policy": "default-src 'self' 'unsafe-inline' 'unsafe-eval' blob: data:; "
    "form-action 'none'; frame-ancestors 'none'",
    "Referrer-Policy": "no-referrer",  # The path may be the token.
}


def start_viser(listener: socket.socket, access: Access) -> viser.ViserServer:
    """Start serving on a socket, which the server then owns."""
    # A page may close at any moment of an update, which is then rightly lost.
    warnings.filterwarnings("ignore", "Queued a .* on a closed connection")
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER)
    if hasattr(socket, "TCP_USER_TIMEOUT"):  # The library's pings wait behind a full buffer.
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _SEND_TIMEOUT)
    gate = _Gate(listener, access, websockets_server.serve)
    with patch.object(websockets_server, "serve", gate.serve), redirect_stdout(io.StringIO()):
        server = viser.ViserServer(LOOPBACK, 0, verbose=False)
    if not gate.is_used:
        stop_viser(server)
        raise InputError(
            f"Viser {viser.__version__} serves in a way that cannot be guarded. "
            'Run `pip install "viser==1.1.*"`.'
        )
    return server


def stop_viser(server: viser.ViserServer) -> None:
    """Stop the server, without the line that it prints."""
    with redirect_stdout(io.StringIO()):
        server.stop()


class _Gate:
    """Stands between the websockets library and Viser's handlers."""

    def __init__(self, listener: socket.socket, access: Access, serve: Callable[..., Any]) -> None:
        self._listener, self._access, self._serve = listener, access, serve
        self._clients = 0
        self.is_used = False

    def serve(self, handler: Any, *address: object, **options: Any) -> Any:
        """In place of the library's, with Viser's arguments."""
        self._viser_handler, self._viser_page, self.is_used = (
            handler,
            options["process_request"],
            True,
        )
        options |= {"process_request": self._admit, "max_size": _LARGEST_MESSAGE}
        return self._serve(
            self._handle, sock=self._listener, create_connection=_FilteredConnection, **options
        )

    def _admit(self, connection: ServerConnection, request: Request) -> Response | None:
        """None lets a websocket open. A query is refused too: it can name another server."""
        hosts, origins = request.headers.get_all("Host"), request.headers.get_all("Origin")
        host, origin = ",".join(hosts).lower(), ",".join(origins) if origins else None
        if refusal := self._access.refusal(request.path, host, origin):
            return connection.respond(HTTPStatus.FORBIDDEN, f"{refusal}\n")
        if self._clients >= MOST_CLIENTS:
            text = f"{MOST_CLIENTS} pages are open already. Close one.\n"
            return connection.respond(HTTPStatus.SERVICE_UNAVAILABLE, text)
        page: Response | None = self._viser_page(connection, Request("/", request.headers))
        if page is not None:
            page.headers.update(_HEADERS)
        return page

    async def _handle(self, connection: ServerConnection) -> None:
        assert connection.request is not None
        may_change.set(self._access.may_change(connection.request.path))
        self._clients += 1
        try:
            await self._viser_handler(connection)
        finally:
            self._clients -= 1


class _FilteredConnection(ServerConnection):
    """Passes on only the kinds of message that our page sends."""

    async def recv(self, decode: bool | None = None) -> Any:
        while True:
            data = await super().recv(decode)
            with suppress(msgspec.DecodeError, KeyError, TypeError):
                if (
                    isinstance(data, bytes)
                    and msgspec.msgpack.decode(data)["type"] in _ACCEPTED_TYPES
                ):
                    return data
