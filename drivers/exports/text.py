"""Bytes to text, for every reader."""

import codecs
import locale
import math
import re
import sys

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = "cp1252"
_OTHER_SCRIPTS = ["cp1251", "cp932", "gbk", "cp949", "cp950", "cp1253"]


def _wide(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:200:2], data[1:200:2]
    for low, high, encoding in ((even, odd, "utf-16-le"), (odd, even, "utf-16-be")):
        if high.count(0) > 0.6 * len(high) and low.count(0) < 0.1 * len(low):
            return encoding
    return None


def _is_utf8(data: bytes, text: str, strictly: bool) -> bool:
    """One stray byte should not garble every name that is sound."""
    broken = text.count("\ufffd") - data.count("\ufffd".encode())
    sound = len(re.findall(r"[^\0-\x7f]", text)) - broken
    return not broken or data.startswith(codecs.BOM_UTF8) or (not strictly and broken == 1 and sound > 0)


def _code_page(data: bytes) -> str:
    if sys.platform == "win32" and (own := locale.getencoding()) not in (_WESTERN, "cp65001"):
        # The export most likely comes from this PC or its neighbour.
        return own
    # Western text has an accent here and there; other scripts have whole words above 127.
    words = re.findall(rb"[\x80-\xff][\x40-\xff ]*", data[:65536])
    if not any(re.search(rb"[\x80-\xff]{3}|(?:[\x81-\x83][\x40-\xff]){2}", word) for word in words):
        return _WESTERN
    from charset_normalizer import from_bytes

    # Only the words, which thousands of numbers would drown. Repeated, because it goes by frequencies.
    sample = b" ".join(dict.fromkeys(words))
    best = from_bytes(b" ".join([sample] * (1 + 200 // len(sample))), cp_isolation=_OTHER_SCRIPTS).best()
    return best.encoding if best else _WESTERN


def decode(data: bytes, encoding: str | None = None) -> tuple[str, str | None]:
    """The text, with `\\n` for every kind of line end, and the code page if that had to be guessed.

    `encoding` applies only to what is not Unicode. Never raises: a byte without a meaning becomes U+FFFD.
    """
    guessed = None
    if wide := _wide(data):
        # Half a character at the end is a cut, which the reader will see for itself.
        text = data.decode(wide, errors="replace").removesuffix("\ufffd")
    else:
        text = data.decode("utf-8", errors="replace")
        if not data.isascii() and not _is_utf8(data, text, strictly=encoding is not None):
            guessed = None if encoding else _code_page(data)
            text = data.decode(encoding or guessed or _WESTERN, errors="replace")
    if "\r" in text:
        # A transfer in text mode doubles the carriage return.
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").removesuffix("\x1a"), guessed


def number(text: str) -> float | None:
    """With a point or a comma for the decimal mark."""
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def shown(text: str) -> str:
    """A piece of a file, fit to be quoted in a message."""
    text = "".join(character if character.isprintable() else " " for character in text.strip()[:41])
    return f'"{text[:40]}…"' if len(text) > 40 else f'"{text}"'
