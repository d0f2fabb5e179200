import math
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from eluwatch.config import Limit


@pytest.mark.parametrize(
    ("text", "value", "accepted"),
    [
        # The rounding examples of the USP General Notices.
        (">= 98.0", 97.95, True),
        (">= 98.0", 97.92, False),
        ("<= 101.5", 101.45, True),
        ("<= 101.5", 101.55, False),
        ("<= 0.02", 0.025, False),
        # Ph. Eur.
        ("<= 1 %", 1.49, True),
        ("NMT 1.3", 1.34, True),
        ("<= 1.0", 1.49, False),
        ("<= 1.3", 1.35 - 2e-16, False),
        ("0.8 to 1.8", 0.75, True),
        ("0.8 to 1.8", 1.85, False),
        ("-0.5 to 0.5", -0.55, False),
        ("NLT 2000", 1999.5, True),
        ("> 1.5", 1.54, False),
        ("< 2", 1.4, True),
        (">= 1", 1e308, True),
        (">= 1", math.inf, False),
        ("<= 1", math.nan, False),
    ],
)
def test_a_value_is_rounded_half_up_to_the_digits_of_the_limit(text, value, accepted):
    assert Limit.parse(text).accepts(value) is accepted


@given(st.integers(0, 10**6), st.integers(-60, 60))
def test_rounding_agrees_with_exact_arithmetic(tenths, thousandths):
    value = Fraction(tenths, 10) + Fraction(thousandths, 1000)
    assert Limit.parse(f"<= {tenths // 10}.{tenths % 10}").accepts(float(value)) is (thousandths < 50)


@pytest.mark.parametrize(
    "text", ["", "2000", ">= 2,000", "1.8 to 0.8", ">= nan", "about 2", "<= 0." + "1" * 500]
)
def test_text_that_is_no_limit_is_refused(text):
    with pytest.raises(ValueError, match=r"write|use a point"):
        Limit.parse(text)
