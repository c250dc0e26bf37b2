"""Viser and a browser for the viewer's tests. In CI, a missing one is a failure."""

import importlib.util
import os

import pytest
from support.browser import chromium, find_chromium

from dun_slam.view.access import TOKEN_VARIABLE

if importlib.util.find_spec("rclpy") is None and not os.environ.get("CI"):
    collect_ignore = ["test_running_nodes.py"]


def require(name, found):
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")


@pytest.fixture(autouse=True)
def _no_token(monkeypatch):
    monkeypatch.delenv(TOKEN_VARIABLE, raising=False)


@pytest.fixture
def viser():
    require("viser", importlib.util.find_spec("viser"))
    return importlib.import_module("viser")


@pytest.fixture
def browser(viser):
    """For one test, since Playwright holds the thread's event loop while it runs."""
    require("playwright", importlib.util.find_spec("playwright"))
    require("chromium", find_chromium())
    with chromium() as browser:
        yield browser
