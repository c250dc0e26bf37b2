"""The real server on loopback, as clients that are not our page meet it."""

import re
import socket
import threading
import time
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from importlib import metadata

import numpy as np
import pytest
from support.browser import connect, receive, send

from dun_slam.errors import InputError
from dun_slam.view import viewer as viewing
from dun_slam.view.access import TOKEN_VARIABLE
from dun_slam.view.content import Content, Report

TOKEN = "a_token_for_the_tests"


class Counter:
    """A source whose state is the number of times that it has been read. It notes requests."""

    title, is_watched = "test", False

    def __init__(self, camera=None):
        self.robot, self.requests, self.reads, self._camera = self, [], 0, camera

    def read(self, is_watched):
        self.reads, self.is_watched = self.reads + 1, is_watched
        camera = None if self._camera is None else np.roll(self._camera, self.reads, 1)
        return Content((Report("reads", f"#{self.reads}#"),), camera=camera)

    def save_map(self):
        self.requests.append("save")
        answer = Future()
        answer.set_result("Saved it.")
        return answer

    def give_pose(self, pose):
        self.requests.append(pose)
        return "Gave it."


@contextmanager
def serving(source):
    with viewing.Viewer(port=0) as viewer:
        stop = threading.Event()
        thread = threading.Thread(target=viewer.show, args=(source, stop))
        thread.start()
        try:
            yield viewer.access.url
        finally:
            stop.set()
            thread.join()


def read_until(client, text):
    """Every message up to the batch that holds the text."""
    messages, deadline = [], time.monotonic() + 120.0
    while text not in str(batch := receive(client)):
        assert time.monotonic() < deadline, f"{text!r} never came"
        messages += batch
    return messages + batch


def wait_for(condition):
    deadline = time.monotonic() + 120.0
    while not condition():
        assert time.monotonic() < deadline, "Waited in vain."
        time.sleep(0.02)


def noise():
    return np.random.default_rng(0).integers(0, 255, (480, 640, 3), np.uint8)


def controls(messages):
    labelled = [each for each in messages if "label" in each.get("props", {})]
    return {each["props"]["label"]: each["uuid"] for each in labelled}


def enter(client, uuid, value=True):
    send(client, "GuiUpdateMessage", uuid=uuid, updates={"value": value})


def test_only_the_client_with_the_token_changes_anything(viser, monkeypatch):
    monkeypatch.setenv(TOKEN_VARIABLE, TOKEN)
    with serving(source := Counter()) as url, connect(url + TOKEN) as owner, connect(url) as guest:
        owned, seen = controls(read_until(owner, "reads")), read_until(guest, "reads")
        assert "Save the map" not in controls(seen)
        assert "open the address with the token" in str(seen)
        assert TOKEN not in str(seen)
        enter(guest, owned["x (m)"], 7.0)
        for label in ("Save the map", "Give this initial pose"):
            enter(guest, owned[label])
        guest.ping().wait()
        read_until(guest, f"#{source.reads + 3}#")
        assert source.requests == []

        enter(owner, owned["y (m)"], float("nan"))
        enter(owner, owned["Give this initial pose"])
        read_until(owner, "That is no pose.")
        enter(owner, owned["y (m)"], 2.0)
        enter(owner, owned["Save the map"])
        read_until(owner, "Saved it.")
        enter(owner, owned["Give this initial pose"])
        read_until(owner, "Gave it.")
        assert source.requests == ["save", (0.0, 2.0, 0.0)]


def test_no_foreign_page_and_no_crowd_gets_in(viser):
    from websockets.exceptions import InvalidStatus

    from dun_slam.view.gate import MOST_CLIENTS

    with serving(Counter()) as url, ExitStack() as clients:
        with pytest.raises(InvalidStatus, match="403"):
            connect(url, origin="http://site.example")
        for _ in range(MOST_CLIENTS):
            receive(clients.enter_context(connect(url, origin=url[:-1], max_queue=None)))
        with pytest.raises(InvalidStatus, match="503"):
            connect(url)


def test_a_client_cannot_have_viser_share_the_page(viser, monkeypatch):
    tunnels = []
    monkeypatch.setattr(viser.ViserServer, "request_share_url", lambda _: tunnels.append(1))
    with serving(Counter()) as url, connect(url) as client:
        messages = read_until(client, "reads")
        assert [m["show_share_button"] for m in messages if "show_share_button" in m] == [False]
        send(client, "ShareUrlRequest")
        client.send(b"\xc1 is no message")
        enter(client, controls(messages)["Save the map"])
        read_until(client, "Saved it.")
    assert tunnels == []


def test_a_client_that_does_not_read_is_not_kept_a_backlog(viser, monkeypatch):
    monkeypatch.setattr(viewing, "PERIOD", 0.0)
    source = Counter(noise())
    with serving(source) as url, connect(url, max_queue=1, close_timeout=0) as client:
        client.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 17)
        read_until(client, "reads")
        last = source.reads + 200
        wait_for(lambda: source.reads >= last)
        counts = [last - 200]
        while counts[-1] < last:
            counts += map(int, re.findall(r"#(\d+)#", str(receive(client))))
    assert max(np.diff(counts)) > 100  # What the sockets did not hold was dropped.


@pytest.mark.skipif(not hasattr(socket, "TCP_USER_TIMEOUT"), reason="needs Linux")
def test_a_client_that_never_reads_is_given_up(viser, monkeypatch):
    monkeypatch.setattr("dun_slam.view.gate._SEND_TIMEOUT", 500)
    source = Counter(noise())
    with serving(source) as url, connect(url, max_queue=1, close_timeout=0) as client:
        client.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 17)
        wait_for(lambda: source.is_watched)
        wait_for(lambda: not source.is_watched)


def test_a_viser_that_would_not_be_guarded_is_refused(viser, monkeypatch):
    import websockets.asyncio.server
    from viser.infra import WebsockServer

    serve, start = websockets.asyncio.server.serve, WebsockServer.start

    def start_in_its_own_way(server):
        websockets.asyncio.server.serve = serve
        start(server)

    monkeypatch.setattr(WebsockServer, "start", start_in_its_own_way)
    with pytest.raises(InputError, match="cannot be guarded"):
        viewing.Viewer(port=0)


def test_an_old_viser_is_refused(monkeypatch):
    monkeypatch.setattr(metadata, "version", lambda name: "1.0.30")
    with pytest.raises(InputError, match=r"newer Viser than 1\.0\.30\. Run `pip install"):
        viewing.Viewer(port=0)


def test_a_release_candidate_of_a_newer_viser_is_accepted(monkeypatch):
    monkeypatch.setattr(metadata, "version", lambda name: "1.2rc1")
    assert viewing.why_no_viewer() == ""
