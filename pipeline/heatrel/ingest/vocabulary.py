"""Match headers and cell values against the patterns of vocabulary.toml."""

import re
import tomllib
import unicodedata
from collections.abc import Iterable
from functools import cache, lru_cache
from importlib.resources import files
from typing import Any

from heatrel.core import schema

VOCABULARY: dict[str, Any] = tomllib.loads(files(__package__).joinpath("vocabulary.toml").read_text(encoding="utf-8"))
# A column with no wordings in the file is still known by its own name.
VOCABULARY["columns"] = {name: [] for name in sorted(schema.input_names())} | VOCABULARY["columns"]
# Letters that look alike in the two alphabets, in matching order.
LATIN = "abcehkmoptxy"
CYRILLIC = "авсенкмортху"
TO_CYRILLIC = str.maketrans(LATIN, CYRILLIC)
TO_LATIN = str.maketrans(CYRILLIC, LATIN)
# The unit that each word spells.
UNIT_OF_WORD = {word: unit for unit, (_, words) in VOCABULARY["units"].items() for word in (unit, *words.split())}
UNIT_WORDS = {*UNIT_OF_WORD, "шт", "ед", "г", "in"}
# Text that starts with a digit, ends with two, or has punctuation between digits is taken for data, not a header.
DATA_LIKE = re.compile(r"^\d|\d\d$|\d[-.,:;]\d")
Words = tuple[str, ...]


def _one_alphabet(word: str) -> str:
    """Rewrite a word that mixes look-alike Latin and Cyrillic letters in the alphabet of its other letters."""
    if word.isascii():
        return word
    latin = re.search("[a-z]", word.translate(TO_CYRILLIC))
    cyrillic = re.search("[а-я]", word.translate(TO_LATIN))
    return word.translate(TO_LATIN if latin and not cyrillic else TO_CYRILLIC) if not (latin and cyrillic) else word


@lru_cache(maxsize=65_536)
def words_of(header: str) -> Words:
    """Split a header into lower-case words and numbers. camelCase is split, and № and # become "номер"."""
    plain = re.sub("[№#]", " номер ", header)
    plain = re.sub(r"-\s*[\r\n]\s*|[\u00ad\u200b\ufeff]", "", plain)  # a word broken over two lines
    plain = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKC", plain))
    return tuple(map(_one_alphabet, re.findall(r"[^\W\d_]+|\d+", plain.casefold().replace("ё", "е"))))


@lru_cache(maxsize=65_536)
def without_units(words: Words) -> Words:
    """Drop the words that name units, unless no word would be left."""
    return tuple(word for word in words if word not in UNIT_WORDS) or words


def _spaced(stem: str) -> str:
    spelt = re.sub(r"\w+", lambda word: _one_alphabet(word[0]) if re.search("[a-z]", word[0]) else word[0], stem)
    return f" {spelt}".replace(" *", "").replace("$", " ")


@cache
def _stems(pattern: str) -> list[tuple[bool, list[str]]]:
    """Parse a pattern into its parts: whether each is required or forbidden, and its alternative stems.

    The stems carry spaces for word boundaries, ready for a substring search in " word word ".
    """
    pattern = re.sub(r"@(\w+)", lambda name: str(VOCABULARY["sets"][name[1]]), pattern)
    return [(part[0] != "-", [_spaced(stem) for stem in part.removeprefix("-").split("|")]) for part in pattern.split()]


@cache
def _wholes(pattern: str) -> set[Words]:
    """Parse a pattern "=a b|c" into the whole headers that it accepts."""
    return set(map(words_of, pattern.removeprefix("=").split("|")))


@lru_cache(maxsize=65_536)
def _fits(pattern: str, header: str) -> bool:
    words = words_of(header)
    if pattern.startswith("="):
        # In "Дн, мм" (outer diameter) both words could be units.
        before_unit = words[:-1] if UNIT_WORDS.issuperset(words) else words
        return not _wholes(pattern).isdisjoint([words, without_units(words), before_unit or words])
    spelt = f" {' '.join(words)} "
    return all(any(stem in spelt for stem in stems) == is_wanted for is_wanted, stems in _stems(pattern))


def matches(patterns: Iterable[str], header: str) -> bool:
    """Tell whether any of the patterns matches. Their syntax is described at the top of vocabulary.toml."""
    return any(_fits(pattern, header) for pattern in patterns)


def is_part(part: str, header: str) -> bool:
    """Tell whether the header matches the entry `part` under [parts] in vocabulary.toml."""
    return matches(VOCABULARY["parts"][part], header)


def patterns_for(kind: str, column: str) -> list[str]:
    """Give a column's header patterns in a table of this kind, from the surest to the loosest."""
    patterns: list[str] = VOCABULARY["columns_of"].get(kind, {}).get(column) or VOCABULARY["columns"][column]
    return patterns


def is_explained(header: str) -> bool:
    """Tell whether the header says what its column is, whether or not heatrel has a use for it."""
    return is_known(header) or is_part("harmless", header) or is_part("row_number", header)


@lru_cache(maxsize=65_536)
def is_own_name(column: str, header: str) -> bool:
    """Tell whether the header is heatrel's own name for the column, in any case or spacing and with any unit."""
    name = words_of(column)
    return words_of(header) == name or without_units(words_of(header)) == without_units(name)


@lru_cache(maxsize=65_536)
def is_known(header: str) -> bool:
    """Tell whether the header matches any input column, of any kind of table."""
    if DATA_LIKE.search(header):  # most cells are data, so skip the pattern search for them
        return False
    return any(is_own_name(name, header) or matches(p, header) for name, p in VOCABULARY["columns"].items())


def choice_of(column: str, value: str) -> str | None:
    """Give the choice under [values.COLUMN] in vocabulary.toml that a cell's text stands for, or None."""
    if column == "category":
        value = " ".join(word for word in words_of(value) if not re.match(VOCABULARY["cells"]["category_words"], word))
    for name, patterns in VOCABULARY["values"][column].items():
        if words_of(value) == words_of(name) or matches(patterns, value):
            return str(name)
    return None


def category_numeral(text: str) -> str | None:
    """Give the category in a cell such as "II", "перв." or "1 (особая)"."""
    return choice_of("category", text) or choice_of("category", re.split(r"[(,;:]|\s[-–—]\s", text)[0])


def is_first_category(text: str) -> bool:
    """Tell whether a name or a purpose is that of a building of the first category, such as a hospital."""
    return matches(VOCABULARY["values"]["category"]["1"][1:], text)


def loose_key(name: str) -> str:
    """Normalise an id or a node name for loose comparison: "ТК2" and "тк N 2" agree, as do 007 and 7."""
    if name.isascii() and name.isdigit():
        return name.lstrip("0")
    words = re.findall(r"[^\W\d_]+|\d+", name.casefold().replace("ё", "е"))
    return " ".join(word.lstrip("0").translate(TO_CYRILLIC) for word in words if word not in ("n", "no"))
