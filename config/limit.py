"""Acceptance limits. They are kept as text, because their digits say how a value is rounded."""

import math
import re
from dataclasses import dataclass
from decimal import ROUND_HALF_UP, Context, Decimal

from eluwatch.config.errors import quoted

_NUMBER = r"([-+]?(?:\d{1,20}(?:\.\d{1,20})?|\.\d{1,20}))"
_RANGE = re.compile(rf"{_NUMBER}\s*(?:to|–|-)\s*{_NUMBER}\s*%?", re.IGNORECASE)
_BOUND = re.compile(rf"(>=|<=|≥|≤|NLT|NMT|>|<)\s*{_NUMBER}\s*%?", re.IGNORECASE)
_WIDE = Context(prec=400)  # Room for any float.


def _rounded(value: float, like: Decimal) -> Decimal:
    # Twelve significant digits first: 1.35 reached by arithmetic may be 1.3499999999999999.
    return Decimal(f"{value:.12g}").quantize(like, ROUND_HALF_UP, _WIDE)


@dataclass(frozen=True)
class Limit:
    """`>= 2000`, `<= 2.0` or `0.8 to 1.8`. The ends of a range are inside it."""

    text: str
    low: Decimal | None
    high: Decimal | None
    strict: bool = False

    @classmethod
    def parse(cls, text: str) -> "Limit":
        text = " ".join(text.split())
        if match := _RANGE.fullmatch(text):
            low, high = Decimal(match[1]), Decimal(match[2])
            if low > high:
                raise ValueError(f'the range runs backwards; write "{match[2]} to {match[1]}"')
            return cls(text, low, high)
        if match := _BOUND.fullmatch(text):
            sign, bound = match[1].upper(), Decimal(match[2])
            if sign in (">=", "≥", "NLT", ">"):
                return cls(text, bound, None, strict=sign == ">")
            return cls(text, None, bound, strict=sign == "<")
        if "," in text:
            raise ValueError(
                f"{quoted(text)} has a comma; use a point for decimals and nothing between thousands"
            )
        raise ValueError(f'{quoted(text)} is not a limit; write it like ">= 2000", "<= 2.0" or "0.8 to 1.8"')

    def accepts(self, value: float) -> bool:
        """Round half-up to the digits of each end, then compare, as the pharmacopoeias do."""
        if not math.isfinite(value):
            return False
        for end, side in ((self.low, 1), (self.high, -1)):
            if end is not None:
                room = (_rounded(value, end) - end) * side
                if room < 0 or (self.strict and room == 0):
                    return False
        return True

    def nearest_end(self, value: float) -> Decimal:
        ends = (end for end in (self.low, self.high) if end is not None)
        return min(ends, key=lambda end: abs(float(end) - value))

    def rounded(self, value: float) -> Decimal:
        """The value as it is compared: with the digits of the nearer end."""
        return _rounded(value, self.nearest_end(value)) + 0  # Adding 0 turns -0.0 into 0.0.

    def __str__(self) -> str:
        return self.text
