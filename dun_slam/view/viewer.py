"""The viewer: a source's newest content, sent to each open page a few times a second."""

import re
import threading
import time
from collections import deque
from importlib import metadata
from typing import TYPE_CHECKING

from dun_slam.errors import InputError
from dun_slam.view.access import LOOPBACK, Access, listen
from dun_slam.view.content import Source
from dun_slam.view.controls import Controls
from dun_slam.view.panel import Panel
from dun_slam.view.scene import Scene

if TYPE_CHECKING:
    from viser import ClientHandle

PERIOD = 0.1  # seconds between updates

_OLDEST_VISER = (1, 1)
_REMEDY = 'Run `pip install ".[view]"` in the dun_slam folder, or `pip install viser`.'


def why_no_viewer() -> str:
    """What is wrong with Viser, and the remedy; empty if it will do."""
    try:
        version = metadata.version("viser")
    except metadata.PackageNotFoundError:
        return f"The viewer needs Viser, which is not installed. {_REMEDY}"
    if tuple(map(int, re.findall(r"\d+", version)[:2])) < _OLDEST_VISER:
        return f"The viewer needs a newer Viser than {version}. {_REMEDY}"
    return ""


class Viewer:
    """A context in which the server runs. Pages share nothing, so none can alter another.

    A page that reads slowly is sent only the newest of each part: Viser drops what it replaces.
    """

    def __init__(self, host: str = LOOPBACK, port: int | None = None) -> None:
        if reason := why_no_viewer():
            raise InputError(reason)
        try:
            from dun_slam.view import gate
        except ImportError as error:
            raise InputError(f"Viser cannot be imported: {error}. {_REMEDY}") from error
        listener = listen(host, port)
        try:
            self.access = Access(host, *listener.getsockname()[:2])
        except InputError:
            listener.close()
            raise
        self._server = server = gate.start_viser(listener, self.access)
        server.gui.configure_theme(
            control_width="large", dark_mode=True, show_logo=False, show_share_button=False
        )
        server.gui.main_panel.dock_right()
        server.scene.configure_default_lights(cast_shadow=False)
        server.scene.configure_environment_map(None)
        self._arrivals: deque[tuple[ClientHandle, bool]] = deque(maxlen=gate.MOST_CLIENTS)
        self._pages: dict[int, _Page] = {}

        @server.on_client_connect
        async def arrive(client: "ClientHandle") -> None:
            self._arrivals.append((client, gate.may_change.get()))

    def __enter__(self) -> "Viewer":
        return self

    def __exit__(self, *exception: object) -> None:
        from dun_slam.view.gate import stop_viser

        stop_viser(self._server)

    def show(self, source: Source, stop: threading.Event) -> None:
        """Keep the pages up to date until `stop` is set."""
        self._server.gui.set_panel_label(source.title)
        while not stop.is_set():  # Unlike `wait`, this holds no lock that a signal handler needs.
            time.sleep(PERIOD)
            self._update(source)

    def _update(self, source: Source) -> None:
        while self._arrivals:
            client, may_change = self._arrivals.popleft()
            self._pages[client.client_id] = _Page(client, source, may_change)
        clients = self._server.get_clients()
        self._pages = {key: page for key, page in self._pages.items() if key in clients}
        content = source.read(is_watched=bool(self._pages))
        for page in self._pages.values():
            page.panel.show(content)
            page.scene.show(content)
            if page.controls is not None:
                page.controls.act()


class _Page:
    """One browser tab. If it may not change anything, the server makes no controls for it."""

    def __init__(self, client: "ClientHandle", source: Source, may_change: bool) -> None:
        robot = source.robot
        self.panel = Panel(client, is_locked=robot is not None and not may_change)
        self.controls = Controls(client, robot) if robot is not None and may_change else None
        self.scene = Scene(client)
