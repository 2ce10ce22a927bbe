"""Questions about the input that only the user can answer. The terminal and the app each display them their own way."""

import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

from heatrel.core.errors import InputError
from heatrel.core.locale import text


@dataclass(frozen=True)
class Choice:
    """One possible answer to a `Question`.

    `says` is a key of the [choice] texts, filled in with `details`. `settings` are what the answer sets: keys of an
    [[input]] block, or of the question's `section`, or of its own.
    """

    says: str
    settings: dict[str, Any]
    details: dict[str, Any] = field(default_factory=dict)
    section: str | None = None

    def text(self, lang: str) -> str:
        """Give the answer's wording in this language."""
        return text(lang, f"choice.{self.says}", **self.details)


def toml_value(value: Any) -> str:
    """Write a value as TOML. A dict becomes an inline table."""
    if not isinstance(value, dict):
        return json.dumps(value, ensure_ascii=False)
    pairs = (
        f"{key if re.fullmatch('[a-z_]+', key) else toml_value(key)} = {toml_value(each)}"
        for key, each in value.items()
    )
    return "{ " + ", ".join(pairs) + " }"


@dataclass(eq=False)
class Question(InputError):
    """An input error that the user resolves by adding a setting to heatrel.toml.

    `key` names a [question] text. `known` holds the settings that are part of the answer whichever choice is made; a
    "?" in it is for the user to fill in. `section` is where in heatrel.toml the answer belongs. `layout` aims the
    answer at all tables with the same headers.
    """

    key: str
    details: dict[str, Any]
    file: str
    sheet: str = ""
    row: int | None = None
    column: str | None = None
    choices: Sequence[Choice] = ()
    known: dict[str, Any] = field(default_factory=dict)
    section: str = "input"
    layout: dict[str, Any] = field(default_factory=dict)

    def problem(self, lang: str) -> str:
        """Describe the problem in this language."""
        return text(lang, f"question.{self.key}", **self.details)

    @property
    def opening(self) -> str:
        """The message's first line: the place in the input and the problem, in English."""
        parts = [
            self.file,
            self.sheet and f"sheet '{self.sheet}'",
            self.row and f"row {self.row}",
            self.column and f"column '{self.column}'",
        ]
        return f"{', '.join(str(part) for part in parts if part)}: {self.problem('en')}"

    @property
    def target(self) -> dict[str, Any]:
        """The keys that make an [[input]] block apply to this layout, or else to this file and sheet."""
        return self.layout or {"files": self.file, **({"sheets": self.sheet} if self.sheet else {})}

    def __str__(self) -> str:
        """Give the problem and a block to paste. Every choice is commented out, so the block is harmless as printed."""
        is_input = self.section == "input"
        how = "remove the # before the answer that is true" if self.choices else 'fill in each "?"'
        lines = [
            self.opening,
            f"Add this to heatrel.toml, and {how}:",
            "[[input]]" if is_input else f"[{self.section}]",
        ]
        lines += [
            f"{key} = {toml_value(value)}" for key, value in ((self.target if is_input else {}) | self.known).items()
        ]
        for choice in self.choices:
            for key, value in choice.settings.items():
                if choice.section in (None, self.section):
                    lines.append(f"# {key} = {toml_value(value)}    # {choice.text('en')}")
                else:
                    lines.append(
                        f"# Or, if {choice.text('en')}, write {key} = {toml_value(value)} under [{choice.section}]."
                    )
        return "\n".join(lines)

    def __reduce__(self) -> tuple[type[InputError], tuple[str]]:
        return InputError, (str(self),)


Problem = TypeVar("Problem", bound=InputError)


def asked_once(errors: Iterable[Problem]) -> list[Problem]:
    """Drop each question that an earlier one about the same layout and column settles too."""
    first: dict[Any, Problem] = {}
    for error in errors:
        if isinstance(error, Question) and error.layout:
            first.setdefault((error.key, error.column, str(error.layout)), error)
        else:
            first[id(error)] = error
    return list(first.values())


class InputErrors(InputError):
    """The errors of several files together, so that the user can fix them all in one go."""

    MOST_SHOWN = 5

    def __init__(self, errors: Sequence[InputError]) -> None:
        super().__init__(list(errors))
        self.errors = list(errors)

    def __str__(self) -> str:
        shown = [str(error) for error in self.errors[: self.MOST_SHOWN]]
        if len(self.errors) > self.MOST_SHOWN:
            shown.append(f"And {len(self.errors) - self.MOST_SHOWN} more; `heatrel check` lists them all.")
        return "\n\n".join(shown)
