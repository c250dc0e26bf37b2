"""`dun-slam view`: the running nodes, or a saved map, in a browser."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import TYPE_CHECKING, Annotated

from dun_slam.cli.options import Text
from dun_slam.cli.parsing import flag, option, positional
from dun_slam.errors import InputError
from dun_slam.files.paths import expand_home
from dun_slam.view.access import LOOPBACK, USUAL_PORT

if TYPE_CHECKING:
    from dun_slam.view.content import Source

_NICENESS = 10
_MAP = "A saved map. Without one, the running nodes."
_HOST = f"Where to listen ({LOOPBACK}). Beyond loopback, changing anything needs a token."
_CEILING = "Also have the running odometry stitch its ceiling, which costs it CPU time."


def view(
    saved: Annotated[Text, positional("MAP", _MAP)] = None,
    host: Annotated[str, option("ADDRESS", _HOST)] = LOOPBACK,
    port: Annotated[int | None, option("N", f"{USUAL_PORT}, or else any free one.")] = None,
    namespace: Annotated[str, option("NAME", "That of the running nodes.")] = "",
    ceiling: Annotated[bool, flag(_CEILING)] = False,
) -> None:
    """Show the running nodes, or a saved map, in a browser, until Ctrl-C."""
    if saved == "":  # An unset shell variable.
        raise InputError(
            "The map's name is empty. Give a saved map, or none for the running nodes."
        )
    if saved and namespace:
        raise InputError("A saved map has no namespace. Give either a map or --namespace.")
    from dun_slam.view.viewer import Viewer

    if hasattr(os, "nice"):  # On a busy robot, the nodes come first.
        os.nice(_NICENESS)
    for number in (signal.SIGINT, signal.SIGTERM):  # A script's background job ignores SIGINT.
        signal.signal(number, signal.default_int_handler)
    with suppress(KeyboardInterrupt), Viewer(host, port) as viewer, ExitStack() as stack:
        source = _saved_map(saved) if saved else _running_nodes(stack, namespace, ceiling)
        url, token = viewer.access.url, viewer.access.token
        print(f"Open {url} in a browser. Ctrl-C ends the viewer.", flush=True)
        if token and source.robot is not None:
            print(f"To save the map or give a pose as well, open {url}{token}", flush=True)
        stop = threading.Event()
        for number in (signal.SIGINT, signal.SIGTERM):  # rclpy must not be interrupted in a call.
            signal.signal(number, lambda *_: stop.set())
        viewer.show(source, stop)


@contextmanager
def viewing_nodes() -> Iterator[str]:
    """Show the running nodes on loopback, from another thread. Gives the page's address."""
    from dun_slam.view.viewer import Viewer

    with Viewer() as viewer, ExitStack() as stack:
        source, stop = _running_nodes(stack, "", ceiling=True), threading.Event()
        thread = threading.Thread(target=viewer.show, args=(source, stop))
        thread.start()
        try:
            yield viewer.access.url + viewer.access.token
        finally:
            stop.set()
            thread.join()


def _saved_map(name: str) -> "Source":
    from dun_slam.view.saved import SavedMap

    return SavedMap(expand_home(name))


def _running_nodes(stack: ExitStack, namespace: str, ceiling: bool) -> "Source":
    from dun_slam.ros.launch.layout import check_namespace
    from dun_slam.ros.programs import missing_ros

    if missing := missing_ros():
        raise InputError(
            f"ROS 2 is missing: {missing[0]} cannot be imported. Source your ROS 2 setup file, or "
            "give a saved map, which needs no ROS."
        )
    from dun_slam.ros.watching import RunningNodes

    return stack.enter_context(RunningNodes(check_namespace(namespace), ceiling))
