"""The viewer's page in the Chromium that is on PATH, and a client of it that is no browser."""

import shutil
from contextlib import contextmanager
from urllib.parse import urlsplit

_FLAGS = (
    *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
    *("--disable-quic", "--no-first-run", "--no-proxy-server", "--enable-unsafe-swiftshader"),
)
_PATIENCE = 120_000  # milliseconds


def find_chromium():
    return shutil.which("chromium") or shutil.which("chromium-browser")


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find_chromium(), args=_FLAGS)
        try:
            yield browser
        finally:
            browser.close()


class Tab:
    """An open page. `requests` has every address that it asked for, and `errors` its console's."""

    def __init__(self, browser, url, width=900, height=700):
        self.page = page = browser.new_page(viewport={"width": width, "height": height})
        self.requests, self.errors = [], []
        page.set_default_timeout(_PATIENCE)
        page.on("request", lambda request: self.requests.append(request.url))
        page.on("websocket", lambda socket: self.requests.append(socket.url))
        page.on("pageerror", lambda error: self.errors.append(str(error)))
        page.on("console", lambda line: line.type == "error" and self.errors.append(line.text))
        self.response = page.goto(url)

    @property
    def text(self):
        return self.page.inner_text("body")

    @property
    def servers(self):
        """The host and port of each request that left the browser."""
        return {urlsplit(url).netloc for url in self.requests} - {""}

    def press(self, label):
        self.page.get_by_role("button", name=label).dispatch_event("click")


def connect(url, **options):
    """A websocket that the viewer takes for a page's, once it has sent where its camera is."""
    import viser
    from websockets.sync import client

    protocols = [f"viser-v{viser.__version__}"]
    socket = client.connect("ws" + url[4:], subprotocols=protocols, max_size=None, **options)
    eye = {"wxyz": (1, 0, 0, 0), "position": (0, 0, 5), "look_at": (0, 1, 0)}
    lens = {"fov": 1.0, "near": 0.1, "far": 100.0, "image_height": 600, "image_width": 800}
    send(socket, "ViewerCameraMessage", **eye, **lens, up_direction=(0, 0, 1))
    return socket


def send(socket, kind, **fields):
    import msgspec

    socket.send(msgspec.msgpack.encode({"type": kind, **fields}))


def receive(socket):
    """The next batch of Viser's messages, less their arrays."""
    import msgspec
    import zstandard

    data = socket.recv(_PATIENCE / 1000)
    packed = data[16 : 16 + int.from_bytes(data[8:16], "little")]
    return msgspec.msgpack.decode(zstandard.decompress(packed))["messages"]
