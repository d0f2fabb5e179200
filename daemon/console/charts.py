"""What all charts share. A chart is plotly.js's JSON, which console.js fetches and draws."""

import html
from collections.abc import Sequence
from typing import Any

import numpy as np
from fastapi.responses import JSONResponse
from numpy.typing import ArrayLike

from eluwatch.daemon.wire import Json, printable, public
from eluwatch.processing.injection import Floats

COLOURS = ("#0b5cad", "#c2570c", "#1a7f4b", "#8a3ffc", "#a3195b", "#007d8a", "#6b5b00", "#505a66")
DASHES = ("solid", "dash", "dot", "dashdot", "longdash", "longdashdot")
"""Beside the colour, so that no line is told apart by colour alone."""
INK, FAINT, FAIL, PASS = "#1b232c", "#6a7581", "#b3261e", "#17693c"


def plain(text: str) -> str:
    """Users' text for a name, label or hover: plotly reads tags, links and `%{...}` in them."""
    return html.escape(printable(text), quote=False).replace("%{", "%\u200b{")


def numbers(values: ArrayLike, significant: int = 7) -> list[Any]:
    """For JSON: no longer than needed, and null where not finite. Any shape."""
    array = np.asarray(values, dtype=float)
    finite = np.isfinite(array)
    top = float(np.abs(array[finite]).max(initial=0.0))
    rounded = np.round(array, min(significant - 1 - int(np.floor(np.log10(top))), 300)) if top else array
    listed: list[Any] = (rounded if finite.all() else np.where(finite, rounded, None)).tolist()  # type: ignore[call-overload]
    return listed


def thinned(x: Floats, y: Floats, most: int = 20_000) -> tuple[Floats, Floats]:
    """At most that many points, keeping the lowest and highest of each stretch, so that no spike is lost."""
    if x.size <= most:
        return x, y
    step = -(-x.size // (most // 2 - 1))
    blocks = np.pad(y, (0, -y.size % step), mode="edge").reshape(-1, step)
    starts = np.arange(len(blocks)) * step
    kept = np.concatenate([[0, x.size - 1], starts + blocks.argmin(axis=1), starts + blocks.argmax(axis=1)])
    kept = np.unique(np.minimum(kept, x.size - 1))
    return x[kept], y[kept]


def axis(title: str, **more: Any) -> Json:
    looks = {"automargin": True, "zeroline": False, "gridcolor": "#e9edf1", "linecolor": FAINT}
    return {"title": {"text": plain(title), "standoff": 8}, "exponentformat": "none", **looks, **more}


def chart(data: Sequence[Json], **layout: Any) -> JSONResponse:
    """Arrays in `data` must have gone through `numbers`."""
    looks = {
        "margin": {"l": 10, "r": 10, "t": 28, "b": 10},
        "font": {"family": "system-ui, sans-serif", "size": 13, "color": INK},
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
        "colorway": COLOURS,
        "hovermode": "closest",
        "separators": ".\u2009",  # To half the world 10,000 is ten.
    }
    return JSONResponse({"data": data, "layout": public(looks | layout)})
