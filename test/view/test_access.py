"""Who may look, and who may change. Nothing here binds beyond loopback."""

import socket

import pytest

from dun_slam.errors import InputError
from dun_slam.view import access
from dun_slam.view.access import LOOPBACK, TOKEN_VARIABLE, Access, listen


@pytest.mark.parametrize(
    ("host", "address", "url"),
    [
        ("localhost", "127.0.0.1", "http://localhost:80/"),
        ("127.0.0.2", "127.0.0.2", "http://127.0.0.2:80/"),
        ("::1", "::1", "http://[::1]:80/"),
    ],
)
def test_loopback_needs_no_token(host, address, url):
    rules = Access(host, address, 80)
    assert (rules.url, rules.token, rules.may_change("/")) == (url, "", True)


@pytest.mark.parametrize("address", ["0.0.0.0", "::", "192.0.2.7"])
def test_beyond_loopback_only_the_token_may_change(address):
    rules = Access(address, address, 80)
    assert len(rules.token) >= 22
    assert rules.token != Access(address, address, 80).token
    assert rules.may_change(f"/{rules.token}")
    assert not any(map(rules.may_change, ("/", "", f"/{rules.token[:-1]}", "/é\udcff")))
    for name in ("192.0.2.7:80", f"{socket.gethostname().partition('.')[0]}.local".lower()):
        assert rules.refusal("/", name, f"http://{name}") == ""
    assert "token is wrong" in rules.refusal("/guess", "192.0.2.7:80", None)
    assert "this name" in rules.refusal("/", "robot.example", "http://robot.example")
    assert rules.refusal(f"/{rules.token}", "robot.example", "https://robot.example") == ""


@pytest.mark.parametrize(
    ("path", "host", "origin", "wording"),
    [
        ("/", "127.0.0.1:80", "http://site.example", "Another site"),
        ("/", "127.0.0.1:80", "http://127.0.0.1:81", "Another site"),
        ("/", "127.0.0.1:80", "null", "Another site"),
        ("/", "site.example:80", "http://site.example:80", "this name"),
        ("/", "localhost.site.example", None, "this name"),
        ("/", "[", None, "this name"),
        ("/", "", None, "this name"),
        ("/?websocket=ws://site.example", "127.0.0.1:80", None, "no such page"),
    ],
)
def test_a_foreign_page_is_turned_away_on_loopback(path, host, origin, wording):
    rules = Access(LOOPBACK, LOOPBACK, 80)
    assert wording in rules.refusal(path, host, origin)
    assert rules.refusal("/", "localhost:9000", "http://localhost:9000") == ""  # by `ssh -L`


def test_a_users_token_holds_on_loopback_too_and_must_be_long(monkeypatch):
    monkeypatch.setenv(TOKEN_VARIABLE, "sixteen_letters_")
    rules = Access(LOOPBACK, LOOPBACK, 80)
    assert (rules.may_change("/"), rules.may_change("/sixteen_letters_")) == (False, True)
    monkeypatch.setenv(TOKEN_VARIABLE, "secret")
    with pytest.raises(InputError, match="Use 16 to 200 letters"):
        Access(LOOPBACK, LOOPBACK, 80)


def test_a_taken_port_is_refused_only_if_it_was_asked_for(monkeypatch):
    with listen(LOOPBACK, 0) as first:
        taken = first.getsockname()[1]
        with pytest.raises(InputError, match=f"port {taken}: Address already in use. Give"):
            listen(LOOPBACK, taken)
        monkeypatch.setattr(access, "USUAL_PORT", taken)
        with listen(LOOPBACK, None) as second:
            assert second.getsockname()[1] != taken


@pytest.mark.parametrize(
    ("host", "port", "wording"),
    [("", 0, "The host is empty"), (LOOPBACK, 70000, "Give 1 to 65535")],
)
def test_a_bad_address_is_refused(host, port, wording):
    with pytest.raises(InputError, match=wording):
        listen(host, port)
