"""heatrel's exceptions. Each has a message meant for the user."""

from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path


class InputError(ValueError):
    """A file, setting or argument is wrong. Trying again will not help."""


class DamagedError(InputError):
    """Something that heatrel stored cannot be read back."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)

    def __str__(self) -> str:
        return (
            f"{self.args[0]}: missing or damaged. Restore it from a backup, or make a new run with `heatrel run`, "
            "which does not need it."
        )


class NoEstimateError(InputError):
    """The data cannot support a model. `reason` is a key of the `[reason]` texts."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason

    def __str__(self) -> str:
        from heatrel.core.locale import text

        return f"No finite estimate: {text('en', 'reason.' + self.reason)}. Use the exponential model."


class InboxChangedError(OSError):
    """A file changed while it was being used. The whole run must start over."""

    def __str__(self) -> str:
        return f"inbox/{self.args[0]} changed during the run; it may still be being copied. Run again when it is whole."


def suggest(word: str, known: Iterable[str]) -> str:
    """Give a "Did you mean…?" sentence with the closest known word, or list up to 40 known words if none is close."""
    choices = sorted(known)
    nearest = get_close_matches(word, choices, n=1, cutoff=0.5)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    return "Known: " + ", ".join(choices[:40]) + (", ..." if len(choices) > 40 else ".")
