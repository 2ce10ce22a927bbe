"""The `readings` table in words. Its sentences are kept as keys and values, so that either language can be shown."""

import json
from collections.abc import Iterable
from typing import Any

import pandas as pd

from heatrel.core.locale import label, number, text

# A key of the [reading] texts, and the values that fill it in.
Sentence = tuple[str, dict[str, Any]]


def _sample(lang: str, value: Any, unit: str) -> str:
    return (
        f"{number(lang, value, '.5g' if abs(value) < 1e5 else '.0f')} {label(lang, 'unit', unit)}".strip()
        if not isinstance(value, str)
        else value
    )


def in_words(lang: str, sentences: Iterable[Sentence]) -> str:
    """Write the sentences of one reading in this language."""
    said = []
    for key, details in sentences:
        if key == "samples":
            details = details | {
                "values": "; ".join(_sample(lang, value, details["unit"]) for value in details["values"])
            }
        elif key == "words":
            pairs = (f"«{word}» → {label(lang, 'meaning', meaning)}" for word, meaning in details["words"].items())
            details = details | {"words": "; ".join(pairs)}
        said.append(text(lang, f"reading.{key}", **details))
    return " ".join(said)


def texts_of(readings: pd.DataFrame, lang: str) -> list[str]:
    """Give each row's `text` in this language, or as it was stored if this release has no such sentence."""
    texts = []
    for stored, details in zip(readings["text"], readings["details"], strict=True):
        try:
            texts.append(in_words(lang, json.loads(details)))
        except KeyError:
            texts.append(stored)
    return texts


def n_guessed(readings: pd.DataFrame) -> int:
    """Count the guesses that nobody has confirmed. One column in many files is one guess."""
    return len(readings[readings["basis"] == "guessed"].drop_duplicates(["need", "column", "header"]))


def files_in_words(lang: str, files: list[str]) -> str:
    """Name the first of some files, and count the others."""
    n_others = len(set(files)) - 1
    return files[0] + (text(lang, "reading.more_files", n=n_others) if n_others else "")


def folded(readings: pd.DataFrame, lang: str) -> pd.DataFrame:
    """Give the table as people see it: `need`, `source`, `text` and `basis` in words, with one row for like files."""
    rows = readings.assign(text=texts_of(readings, lang)).astype(object).fillna("")
    shown = []
    last_need = None
    for (need, _, header, basis, said), files in rows.groupby(
        ["need", "column", "header", "basis", "text"], sort=False
    )["file"]:
        file = files_in_words(lang, list(files))
        nothing = text(lang, "reading.nothing") if basis == "assumed" else ""
        source = ", ".join(filter(None, [file, f"«{header}»" if header else nothing.lower() if file else nothing]))
        heading = label(lang, "need", need) if need != last_need else ""
        shown.append((heading, source, said, label(lang, "reading_basis", basis)))
        last_need = need
    return pd.DataFrame(shown, columns=["need", "source", "text", "basis"])
