"""Talking to servers that a test has started on loopback."""

import json
import socket
import time
import urllib.request
from contextlib import suppress

import pytest

DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def eventually(look, seconds=180):
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with suppress(OSError):
            if seen := look():
                return seen
        time.sleep(0.2)
    pytest.fail("waited in vain")


def api_at(port):
    """A client of Prefect's API."""

    def api(path, **body):
        headers = {"Content-Type": "application/json"}
        request = urllib.request.Request(f"http://127.0.0.1:{port}/api/{path}", json.dumps(body).encode(), headers)
        for tries_left in reversed(range(10)):
            try:
                with DIRECT.open(request, timeout=30) as response:
                    return json.loads(response.read() or "null")
            except urllib.error.HTTPError as error:
                if error.code != 503 or not tries_left:  # its database is busy; Prefect's own client tries again too
                    raise
                time.sleep(0.5)
        return None

    return api
