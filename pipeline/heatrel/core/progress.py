"""Callbacks by which a long job reports progress and lets its caller run each stage."""

from collections.abc import Callable
from typing import Any

# Called with the name of each stage as it starts, and then with "name: detail" as it goes on.
Progress = Callable[[str], None]
# Runs one named stage and returns its result. A Prefect flow passes one that makes the stage a task.
Caller = Callable[[str, Callable[[], Any]], Any]


def call_directly(name: str, stage: Callable[[], Any]) -> Any:
    """Run the stage in this process. This is the `Caller` of the terminal and the app."""
    return stage()


def silent(detail: str) -> None:
    """Ignore a progress message. This is the default `Progress`."""
