"""The textbook rules, for laboratories whose procedures demand them. Each takes scores, the latest last."""

from collections.abc import Sequence
from itertools import pairwise


def _one_side(z: Sequence[float], of: int, beyond: float, least: int | None = None) -> bool:
    """At least `least` of the last `of`, and the very last, lie beyond this on one side."""
    side = 1 if z[-1] > 0 else -1
    return (
        len(z) >= of
        and side * z[-1] > beyond
        and sum(side * each > beyond for each in z[-of:]) >= (least or of)
    )


def westgard(z: Sequence[float]) -> str | None:
    broken = {
        "1-3s": _one_side(z, 1, 3),
        "2-2s": _one_side(z, 2, 2),
        "R-4s": len(z) > 1 and min(z[-2:]) < -2 and max(z[-2:]) > 2,
        "4-1s": _one_side(z, 4, 1),
        "10x": _one_side(z, 10, 0),
    }
    return next((name for name, is_broken in broken.items() if is_broken), None)


def nelson(z: Sequence[float]) -> str | None:
    steps = [later - before for before, later in pairwise(z)]
    broken = (
        _one_side(z, 1, 3),
        _one_side(z, 9, 0),
        len(steps) >= 5 and _one_side(steps, 5, 0),
        len(steps) >= 13 and all(a * b < 0 for a, b in pairwise(steps[-13:])),
        _one_side(z, 3, 2, 2),
        _one_side(z, 5, 1, 4),
        len(z) >= 15 and max(map(abs, z[-15:])) < 1,
        len(z) >= 8 and min(map(abs, z[-8:])) > 1 and min(z[-8:]) < 0 < max(z[-8:]),
    )
    return next((str(number) for number, is_broken in enumerate(broken, 1) if is_broken), None)
