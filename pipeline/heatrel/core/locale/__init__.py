"""Texts in English and Russian. Each TOML file here maps a key to `[english, russian]`."""

import math
import re
import tomllib
from datetime import date
from functools import cache
from importlib.resources import files
from numbers import Real
from string import Formatter
from typing import Any


@cache
def catalogue() -> dict[str, list[str]]:
    """Load all texts, as {"section.key": [english, russian]}."""
    return {
        f"{section}.{key}": pair
        for file in files(__name__).iterdir()
        if file.name.endswith(".toml")
        for section, entries in tomllib.loads(file.read_text(encoding="utf-8")).items()
        for key, pair in entries.items()
    }


def number(lang: str, value: Any, spec: str = "") -> str:
    """Format a number for this language. With no `spec`: three significant digits, and never an exponent."""
    if not isinstance(value, Real) or math.isnan(value):
        return "—"
    if math.isinf(value):
        return "∞"
    size = abs(float(value))
    if spec:
        written = re.sub(r"^-(?=[0.]+%?$)", "", format(value, spec))  # never "-0.0"
    elif size.is_integer():
        written = str(int(float(value)))
    else:
        written = f"{value:.{min(12, max(0, 2 - math.floor(math.log10(size))))}f}"
    return written.replace(".", ",") if lang == "ru" else written


class _Localised(Formatter):
    def __init__(self, lang: str) -> None:
        self.lang = lang

    def format_field(self, value: Any, format_spec: str) -> str:
        if format_spec.endswith("."):  # "{model:model.}" looks the value up in the [model] texts
            return label(self.lang, format_spec[:-1], value)
        if format_spec == "date":
            return date.fromisoformat(str(value)[:10]).strftime("%d.%m.%Y" if self.lang == "ru" else "%Y-%m-%d")
        return value if isinstance(value, str) else number(self.lang, value, format_spec)


def text(lang: str, key: str, /, **details: Any) -> str:
    """Give the text for `key` in this language, with `details` filled in and their numbers and dates localised."""
    return _Localised(lang).format(catalogue()[key][lang == "ru"], **details)


def label(lang: str, section: str, name: str) -> str:
    """Translate one of heatrel's own names, looked up in `section`. Any other name is returned unchanged."""
    pair = catalogue().get(f"{section}.{name}")
    return pair[lang == "ru"] if pair else name
