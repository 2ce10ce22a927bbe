import subprocess

import httpx
import pytest

from helpers import HEATREL


@pytest.fixture
def start_app(tmp_path):
    """Starts `heatrel app` in a process of its own, and gives the address that it prints."""
    processes = []

    def start(*arguments):
        processes.append(
            subprocess.Popen(
                [*HEATREL, "app", *map(str, arguments), "--no-browser"], stdout=subprocess.PIPE, text=True, cwd=tmp_path
            )
        )
        return processes[-1].stdout.readline().strip()

    yield start
    for process in processes:
        process.kill()
        process.communicate()


@pytest.fixture
def client(start_app, workspace):
    address = start_app(workspace)
    with httpx.Client(
        base_url=address.partition("/?")[0], trust_env=False, follow_redirects=True, timeout=60
    ) as client:
        client.get(address)
        yield client
