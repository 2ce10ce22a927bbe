"""How a job reports its progress, and how its stages are run."""

from collections.abc import Callable
from typing import Any

Progress = Callable[[str], None]
# Runs one named stage. The flow passes one that makes it a Prefect task.
Caller = Callable[[str, Callable[[], Any]], Any]


def call_directly(name: str, stage: Callable[[], Any]) -> Any:
    return stage()


def silent(detail: str) -> None:
    """Progress that nobody watches."""
