"""How a long job says what it is doing, and lets its caller run each of its stages."""

from collections.abc import Callable
from typing import Any

# Told the name of each stage as it starts, and then "name: detail" as it goes on.
Progress = Callable[[str], None]
# Runs one named stage and returns its result. A Prefect flow passes one that makes the stage a task.
Caller = Callable[[str, Callable[[], Any]], Any]


def call_directly(name: str, stage: Callable[[], Any]) -> Any:
    """Run the stage here and now: the `Caller` of the terminal and the app."""
    return stage()


def silent(detail: str) -> None:
    """Ignore progress: the `Progress` of a job that nobody watches."""
