"""Where the viewer listens, who may look, and who may change something.

A browser lets any web page open a websocket to any address, loopback included, and a page's owner
can point its name at that address. So a request must also name us, and come from our own page.
"""

import hmac
import ipaddress
import os
import re
import secrets
import socket
from urllib.parse import urlsplit

from dun_slam.errors import InputError

LOOPBACK, USUAL_PORT = "127.0.0.1", 8080
TOKEN_VARIABLE = "DUN_SLAM_TOKEN"


class Access:
    """The rules for a server that was told to listen on `host`, which is at `address`.

    The `token` is empty if anyone who can connect may change things. Otherwise it is the path of
    the page that may.
    """

    def __init__(self, host: str, address: str, port: int) -> None:
        bound = ipaddress.ip_address(address)
        self.token = _given_token() or ("" if bound.is_loopback else secrets.token_urlsafe(16))
        self._names = {"localhost", host.lower()}
        if not bound.is_loopback:
            machine = socket.gethostname().lower()
            self._names |= {machine, f"{machine.partition('.')[0]}.local"}
        name = socket.gethostname() if bound.is_unspecified else host
        self.url = f"http://[{name}]:{port}/" if ":" in name else f"http://{name}:{port}/"

    def refusal(self, path: str, host: str, origin: str | None) -> str:
        """Why a request with this path and these headers is turned away; empty if it is not."""
        if origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}"):
            return "Another site's page may not connect. Open the viewer's own address."
        if self._has_token(path):
            return ""
        if path != "/":
            return "There is no such page, or the token is wrong. Open the address as printed."
        if not self._is_our_name(host):
            return "The viewer does not go by this name. Use its IP address, or add the token."
        return ""

    def may_change(self, path: str) -> bool:
        """Whether a page that was let in at this path may save the map and give a pose."""
        return not self.token or self._has_token(path)

    def _has_token(self, path: str) -> bool:
        given = path.strip("/").encode(errors="replace")
        return bool(self.token) and hmac.compare_digest(given, self.token.encode())

    def _is_our_name(self, host: str) -> bool:
        """Nobody else can point an IP address at us, so any will do."""
        try:
            name = urlsplit(f"//{host}").hostname or ""
            return name in self._names or ipaddress.ip_address(name) is not None
        except ValueError:
            return False


def listen(host: str, port: int | None) -> socket.socket:
    """A listening socket. With no `port`, the usual one, or any free one if that is taken."""
    if not host:  # An unset shell variable, which would otherwise mean every network.
        raise InputError("The host is empty. Give an address, or 0.0.0.0 for every network.")
    if not 0 <= (port or 0) <= 65535:
        raise InputError(f"The port is {port}. Give 1 to 65535, or 0 for any free one.")
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, USUAL_PORT if port is None else port), family=family)
    except (OSError, TypeError) as error:  # A name that cannot be encoded gives a TypeError.
        if port is None:
            return listen(host, 0)
        cause = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
        raise InputError(
            f"Cannot listen on {host!r}, port {port}: {cause}. Give one of this machine's "
            "addresses as --host, and a free --port."
        ) from error


def _given_token() -> str:
    token = os.environ.get(TOKEN_VARIABLE, "")
    if token and not re.fullmatch(r"[A-Za-z0-9_-]{16,200}", token):
        raise InputError(
            f"{TOKEN_VARIABLE} cannot serve as a token. Use 16 to 200 letters, digits, - and _."
        )
    return token
