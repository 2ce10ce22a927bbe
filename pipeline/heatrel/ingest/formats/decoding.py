"""Decode bytes to text.

General-purpose detectors guess badly on a few Russian words among digits, so the code pages are scored here.
"""

import codecs
import math
import re

from heatrel.core.errors import InputError
from heatrel.core.questions import Choice, Question

BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# The encodings that are tried on text that is not Unicode, each with a rough log of its prior odds among our users.
CODE_PAGES = {"cp1251": 0.0, "cp1252": 0.0, "cp866": 0.0, "koi8-r": -4.0, "gb18030": -2.0}
RUSSIAN_BY_FREQUENCY = "оеаинтсрвлкмдпуяыьгзбчйхжшюцщэфъё"
COMMON_SYMBOLS = "\u00a0№°«»–—’“”…·²³±×€Øø"
# The log-probability of a character that is not expected in any of the languages.
RARE_LOG_CHANCE = -9.0
# Below this log-probability per non-ASCII byte, the decoding is taken to be wrong. Real text scores about -3.
GARBLED_LOG_CHANCE_PER_BYTE = -5.2
# With fewer non-ASCII bytes than this, a low score is not held against a code page.
FEWEST_BYTES_TO_JUDGE = 12
# The encodings offered to the user when the guess fails.
OTHER_PAGES = {
    "cp1251": "Cyrillic", "cp1250": "Central European", "cp1257": "Baltic", "cp1252": "Western", "gb18030": "Chinese",
    "cp932": "Japanese", "cp949": "Korean",
}  # fmt: skip


def _is_latin(char: str) -> bool:
    return char.isascii() and char.isalpha()


def _log_chance(before: str, char: str, after: str) -> float:
    """Give a rough log-probability of `char` between its neighbours, in Russian, Western or Chinese text."""
    rank = RUSSIAN_BY_FREQUENCY.find(char.lower())
    if rank >= 0:
        odd_case = 4.0 if before.islower() else 0.5
        chance = math.log(0.11) - 0.1 * rank - odd_case * char.isupper()
        return chance - 3 * (_is_latin(before) + _is_latin(after)) - 3 * (before.isdigit() and after.isdigit())
    if char in COMMON_SYMBOLS:
        return -3.5 - 3 * (before.isalpha() and after.isalpha())
    if "À" <= char <= "ÿ":
        return -3.0 if _is_latin(before) or _is_latin(after) else -6.0
    common_chinese = b"\xa1" <= char.encode("gb2312", "ignore")[:1] <= b"\xd7" and char > "\u3000"
    return -7.6 if common_chinese else RARE_LOG_CHANCE * (2 if char > "\u3000" else 1)


def _plausibility(sample: bytes, encoding: str) -> float:
    """Sum the log-probabilities of the non-ASCII characters that this encoding gives."""
    padded = f" {sample.decode(encoding, 'replace')} "
    return sum(_log_chance(*padded[at - 1 : at + 2]) for at, char in enumerate(padded) if not char.isascii())


def _is_garbled(sample: bytes, encoding: str) -> bool:
    """Tell whether the sample is implausible as text even in `encoding`, the best-scoring code page."""
    n_bytes = sum(byte > 127 for byte in sample)
    if re.search(rb"(?:\x83[\x40-\x7e]){3}", sample):  # a Japanese word in katakana
        return True
    if encoding == "gb18030":
        # Korean read as GB18030 gives characters only from the first two thirds of the common Chinese range.
        leads = {pair for pair in re.findall(rb"[\x81-\xfe].", sample, re.DOTALL) if pair[0] >= 0xB0}
        if len(leads) >= 10 and max(leads)[0] <= 0xC8:
            return True
    return n_bytes >= FEWEST_BYTES_TO_JUDGE and _plausibility(sample, encoding) < GARBLED_LOG_CHANCE_PER_BYTE * n_bytes


def guess_encoding(file: str, raw: bytes) -> str:
    """Guess the encoding: by a byte order mark, else as UTF-16 or UTF-8, else as the best-scoring code page.

    Raise a Question if no code page gives plausible text.
    """
    for mark, encoding in BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:2000]
    if head.count(0) > len(head) / 20:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    lenient = raw.decode("utf-8", "replace")
    broken = lenient.count("\ufffd")
    # Text that is mostly valid UTF-8 is damaged UTF-8. It must be reported, not read as a code page.
    if not broken or len(lenient) - len(lenient.encode("ascii", "ignore")) > 5 * broken:
        return "utf-8"
    lines = (found[0] for found in re.finditer(rb"[\x20-\x7e]?[\x80-\xff][^\r\n]{0,200}", raw))
    sample = b"\n".join(line for line, _ in zip(lines, range(300), strict=False))
    # Each word counts once, or the prefix of a few hundred ids would outweigh the header.
    words = b" ".join(dict.fromkeys(re.split(rb"[\s;,]+", re.sub(rb"\d+", b"0", sample))))
    best = max(CODE_PAGES, key=lambda encoding: CODE_PAGES[encoding] + _plausibility(words, encoding))
    if _is_garbled(sample, best):
        choices = [Choice("encoding", {"encoding": name}, {"name": label}) for name, label in OTHER_PAGES.items()]
        raise Question("encoding", {}, file, choices=choices)
    return best


def _half_copied(file: str, n_zeros: int) -> InputError:
    return InputError(
        f"{file}: its last {n_zeros:,} bytes are zeros, as in a copy that stalled. Rows may be missing. Copy it again."
    )


def decode(file: str, raw: bytes, stated: str | None) -> tuple[str, str]:
    """Give a file's text and its encoding, which is guessed unless `stated`. Refuse a damaged or half-copied file."""
    n_zeros = len(raw) - len(raw.rstrip(b"\0"))
    if n_zeros > 3:  # in UTF-16 and UTF-32, up to three belong to the last character
        raise _half_copied(file, n_zeros)
    encoding = stated or guess_encoding(file, raw)
    try:
        text = raw.decode(encoding)
    except LookupError:
        raise InputError(f'heatrel.toml: unknown encoding "{encoding}" for {file}. Try "cp1251" or "utf-8".') from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{file}, line {line}: not valid {encoding} text. Save the file again as CSV UTF-8, "
            'or set encoding = "..." in its [[input]] block.'
        ) from None
    text = text.replace("\ufeff", "").rstrip("\x1a")
    # A single zero byte after the last line is a string terminator, not damage.
    text = text[:-1] if text.endswith(("\n\0", "\r\0")) else text
    if text.endswith("\0"):
        raise _half_copied(file, n_zeros)
    if "\0" in text:
        raise InputError(
            f"{file}: damaged, or not a text table or a workbook. Copy it again, or save it as CSV or XLSX."
        )
    return text, encoding
