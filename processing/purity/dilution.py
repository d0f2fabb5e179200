"""Whether a sample's name says that it is the twofold dilution of another."""

import re

_NUMBER = r"(\d+(?:[.,]\d+)?)"
_WORD = r"(?<![a-z])dil(?:n|uted|ution)?(?![a-z])"
_FACTORS = (
    (re.compile(rf"(?<![\d:/])1 ?(?::|in|to) ?{_NUMBER}"), (1, 2)),  # 1:1 is one part and one part.
    (re.compile(rf"(?<![\d:/])1 ?/ ?{_NUMBER}"), (2,)),
    (re.compile(rf"(?<!\d)1 ?\+ ?{_NUMBER}"), (1,)),
    (re.compile(rf"{_NUMBER} ?%"), (50,)),
    (re.compile(rf"{_NUMBER}[ -]?(?:x|fold)(?![a-z])"), (2,)),
    (re.compile(rf"(?<![a-z])(?:x|df) ?{_NUMBER}"), (2,)),
    (re.compile(rf"{_WORD}[ .-]?1[ -]{_NUMBER}"), (1, 2)),  # A file's name cannot hold a colon.
    (re.compile(rf"{_WORD}[ .-]?{_NUMBER}"), (1, 2)),
)
_WORDS = re.compile(rf"{_WORD}|(?<![a-z])(?:half|two[ -]?fold)(?![a-z])")


def names_dilution(name: str, of: str) -> bool:
    """`name` is `of` with a mark of dilution before or after it, and gives no factor other than two."""
    name, of = (each.casefold().replace("_", " ").replace("×", "x").strip() for each in (name, of))
    # Batch 71 is not Batch 7.
    whole = re.search(rf"(?<![a-z\d]){re.escape(of)}" + r"(?!\d)" * of[-1:].isdigit(), name) if of else None
    if whole is None:
        return False
    rest = f"{name[: whole.start()]};{name[whole.end() :]}"
    for pattern, twofold in _FACTORS:
        if factor := pattern.search(rest):
            return float(factor[1].replace(",", ".")) in twofold
    return bool(_WORDS.search(rest))
