"""How pure code lets its caller spare it work that was done on an earlier night."""

from collections.abc import Callable
from typing import Any, Protocol, TypeVar

Result = TypeVar("Result")


class Recall(Protocol):
    """Gives work(*given). The result must depend on `given` alone, and `name` must stand for this one `work`."""

    def __call__(self, name: str, work: Callable[..., Result], *given: Any) -> Result: ...


def afresh(name: str, work: Callable[..., Result], *given: Any) -> Result:
    return work(*given)
