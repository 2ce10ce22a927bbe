"""Find known names in free text, however they are spaced, punctuated or abbreviated."""

import re
from collections.abc import Iterable
from difflib import get_close_matches
from typing import NamedTuple

from heatrel.ingest.vocabulary import TO_CYRILLIC

Key = tuple[str, ...]
# Words that one writer puts into a name and another leaves out: street; and then house, number and dwelling.
STREET = re.compile(r"\bул(?:ица|ице|ицы)?\b")
FILLER = re.compile(
    r"(?<=[^\W\d]{3})[\s,.]+(?:дом[ау]?|д|no?)\.?(?=\s*№?\s*\d)"
    r"|\b(?:ж/д|ж\.\s?д\.?|жил\w*\.? дом[ау]?|мкд)(?=[\s,]*[^\W\d])"
)
BOILER_HOUSE = re.compile(r"\bкот(?:ельн[а-я]*|\b|(?=\d))")
# After one of these, "Мира 5" is another address than that in Мира street.
OTHER_STREETS = ("пер", "переулок", "проезд", "пл", "площадь", "туп", "тупик", "наб", "шоссе")
MOST_CANDIDATES = 4
MOST_COMPARED = 2000


class Token(NamedTuple):
    """A word or a number, and the characters between it and the one before."""

    word: str
    gap: str


class Found(NamedTuple):
    """What a text names: for each place in turn, the known names that it may be. `has_unknown` if it names more."""

    places: list[list[str]]
    has_unknown: bool


def _tokens(text: str) -> list[Token]:
    plain = BOILER_HOUSE.sub("кот ", FILLER.sub(" ", STREET.sub(" ", text.casefold().replace("ё", "е"))))
    parts = re.findall(r"([^\w'′]*|_+)([^\W\d_]+|\d+|['′])", plain)
    return [Token((word.lstrip("0") or "0").translate(TO_CYRILLIC), gap) for gap, word in parts]


def key_of_name(name: str) -> Key:
    """Give what all spellings of a name have in common: "ТК2.25", "тк 2-25" and "TK-2/25" agree."""
    return tuple(token.word for token in _tokens(name))


def _is_whole(tokens: list[Token], start: int, end: int) -> bool:
    """Tell whether the tokens `start:end` are a name by themselves, and not a part of one as ТК-1 is of ТК-1а."""
    if start and (not tokens[start].gap or tokens[start - 1].word in OTHER_STREETS):
        return False
    if all(token.word.isdigit() for token in tokens[start:end]):  # a bare number may be anything
        return all(token.word.isdigit() or token.word in ("от", "до", "между", "и") for token in tokens)
    if end == len(tokens):
        return True
    following = tokens[end]
    if not tokens[end - 1].word.isdigit():
        return not following.word.isdigit()
    is_last_letter = end == len(tokens) - 1 and len(following.word) == 1 and following.gap == " "
    if not following.gap or is_last_letter:
        return False
    is_attached = following.gap in (".", "-", "/")
    return not (
        is_attached and (following.word.isdigit() or (len(following.word) == 1 and not _starts_a_name(tokens, end)))
    )


def _starts_a_name(tokens: list[Token], at: int) -> bool:
    """Tell the К of "К1-К2" from the а of "ТК-1а"."""
    return tokens[at].gap == "-" and at + 1 < len(tokens) and tokens[at + 1].word.isdigit()


class NameFinder:
    """An index of names, such as the network's nodes."""

    def __init__(self, names: Iterable[str]) -> None:
        self.names: dict[Key, list[str]] = {}
        for name in dict.fromkeys(names):
            self.names.setdefault(key_of_name(name), []).append(name)
        self.longest = max(map(len, self.names), default=0)
        self.openings = {key[0] for key in self.names if len(key) > 1 and not key[0].isdigit()}

    def find(self, text: str) -> Found:
        """Find the names in a text, from left to right, taking the longest at each point."""
        tokens = _tokens(text)
        words = tuple(token.word for token in tokens)
        places = []
        has_unknown = False
        start = 0
        while start < len(words):
            ends = range(min(start + self.longest, len(words)), start, -1)
            end = next((end for end in ends if words[start:end] in self.names and _is_whole(tokens, start, end)), None)
            names = self.names[words[start:end]] if end else []
            spelt = [name for name in names if name in text]
            is_a_letter = end == start + 1 and len(words[start]) == 1  # the node "В" is not the preposition "в"
            if spelt or (names and not is_a_letter):
                places.append(spelt or names)
            elif not names:
                has_unknown |= words[start] in self.openings and "".join(words[start + 1 : start + 2]).isdigit()
            start = end or start + 1
        return Found(places, has_unknown)

    def spellings(self, name: str) -> list[str]:
        """Give the known names that are this name as a whole: itself if it is known, or else those spelt like it."""
        names = self.names.get(key_of_name(name), [])
        return [name] if name in names else names

    def only(self, text: str) -> str | None:
        """Give the one name that a text names; None if it names none or several."""
        places, has_unknown = self.find(text)
        return places[0][0] if len(places) == 1 and len(places[0]) == 1 and not has_unknown else None

    def nearest(self, text: str) -> list[str]:
        """List the names that are spelt most like a text, among those that share a number or a first word with it."""
        words = key_of_name(text)
        numbers = {word for word in words if word.isdigit()}
        related = [key for key in self.names if numbers.intersection(key)]
        related += [key for key in self.names if key and key[0] in words and not numbers.intersection(key)]
        alike = {" ".join(key): self.names[key] for key in related[:MOST_COMPARED]}
        close = get_close_matches(" ".join(words), list(alike), MOST_CANDIDATES, 0.4)
        return [alike[key][0] for key in close]
