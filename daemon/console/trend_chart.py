"""The control chart of one figure, with the column's temperature under it."""

import textwrap
from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import groupby

from fastapi.responses import JSONResponse

from eluwatch.config import Limit
from eluwatch.daemon.console.charts import COLOURS, FAIL, FAINT, INK, PASS, axis, chart, numbers, plain
from eluwatch.daemon.console.trend_view import Row, TrendView
from eluwatch.daemon.display.times import local_time
from eluwatch.daemon.display.trend_data import Trend, Trends
from eluwatch.daemon.wire import Json
from eluwatch.processing.drift.diagnosis import WORDS

_TICKS = 5
_LABELLED_EVENTS = 8
_AHEAD, _EVENT = COLOURS[1], COLOURS[3]


def _line(name: str, x: Sequence[float | None], y: Sequence[float | None], **more: object) -> Json:
    return {"name": name, "x": x, "y": y, "mode": "lines", "hoverinfo": "skip", **more}


def _area(name: str, x: Sequence[float], y: Sequence[float], colour: str, **more: object) -> Json:
    return _line(name, x, y, fill="toself", fillcolor=colour, line={"width": 0}, **more)


def _points(name: str, rows: Sequence[Row], unit: str, **more: object) -> Json:
    return {
        "name": name,
        "x": [row.place for row in rows],
        "y": numbers([row.value for row in rows], 9),
        "customdata": [f"/injections/{row.point.id}" for row in rows],
        "hovertext": [
            f"{plain(row.point.sample)}<br>{local_time(row.point.acquired)}<br><b>{row.text} {unit}</b>"
            for row in rows
        ],
        "hoverinfo": "text",
        "mode": "lines+markers",
        **more,
    }


def _normal(trend: Trend, count: int) -> Iterator[Json]:
    if normal := trend.normal:
        (low, centre, high), first, last = normal, trend.began - 0.5, count + 0.5
        corners = [first, last, last, first], [low, low, high, high]
        yield _area("Normal", *corners, "rgba(23,105,60,.12)", legendgroup="normal")
        looks = {"line": {"color": PASS, "width": 1}, "legendgroup": "normal", "showlegend": False}
        yield _line("Centre", [first, last], [centre, centre], **looks)


def _limits(limits: Sequence[Limit | None], view: tuple[float, float]) -> Iterator[Json]:
    """`limits` has one for each place, from 1."""
    x: list[float | None] = []
    y: list[float | None] = []
    first = 0.5
    for limit, same in groupby(limits):
        last = first + len(list(same))
        for end in (limit.low, limit.high) if limit else ():
            if end is not None and view[0] <= float(end) <= view[1]:
                x += [first, last, None]
                y += [float(end), float(end), None]
        first = last
    if x:
        yield _line("Method's limit", x, y, line={"color": FAIL, "width": 2, "dash": "dash"})


def _forecast(trend: Trend, count: int) -> Iterator[Json]:
    if ahead := trend.forecast:
        now, end = ahead.now, ahead.now + ahead.per_injection * ahead.injections
        x = [count, count + ahead.soonest, count + ahead.latest]
        yield _area("Range", x, [now, end, end], "rgba(194,87,12,.18)", legendgroup="ahead", showlegend=False)
        looks = {"line": {"color": _AHEAD, "dash": "dot"}, "legendgroup": "ahead"}
        yield _line("Forecast and its range", [count, count + ahead.injections], [now, end], **looks)


def _events(whole: Trends) -> Json:
    labels: dict[int, list[str]] = {}
    for mark in whole.marks:
        labels.setdefault(mark.place, []).append(mark.label)
    line = {"color": _EVENT, "width": 1.5, "dash": "dot"}
    return {
        "shapes": [
            {"type": "line", "x0": at - 0.5, "x1": at - 0.5, "yref": "paper", "y0": 0, "y1": 1, "line": line}
            for at in labels
        ],
        "annotations": [
            {
                "x": at - 0.5, "y": 1, "yref": "paper", "xanchor": "right", "yanchor": "top",
                "text": plain(textwrap.shorten("; ".join(words), 32, placeholder="…")),
                "hovertext": "<br>".join(plain(each[:80]) for each in words),
                "textangle": -90, "showarrow": False, "font": {"color": _EVENT, "size": 12},
            }
            for at, words in list(labels.items())[-_LABELLED_EVENTS:]
        ],
    }  # fmt: skip


def _time_axis(whole: Trends, last: int) -> Json:
    """Injections lie evenly, as a forecast counts them, and a weekend takes no room."""
    count = len(whole.results)
    places = list(range(1, last + 1, max(-(-last // _TICKS), 1)))

    def tick(place: int) -> str:
        if place > count:
            return f"+{place - count}"
        acquired = whole.results[place - 1].acquired
        # With the month's name, since 03-04 is read in two ways.
        return f"{datetime.fromisoformat(local_time(acquired)):%d %b<br>%H:%M}" if acquired else str(place)

    ticks = {"tickvals": places, "ticktext": list(map(tick, places)), "tickangle": 0, "ticks": "outside"}
    room = 0.5 + 0.015 * last
    return axis("Injections, in order of time", range=[1 - room, last + room], showline=True, **ticks)


def control_chart(view: TrendView, trend: Trend) -> JSONResponse:
    whole, rows, (words, unit) = view.whole, view.rows(trend), WORDS[trend.series.figure]
    count = len(whole.results)
    last = count + max(whole.ahead(trend), any(mark.place > count for mark in whole.marks))
    low, high = trend.view()
    span = low - 0.08 * (high - low), high + 0.08 * (high - low)
    limits = [*view.limits(trend), *[trend.limit] * (last - count)]
    data = [*_normal(trend, count), *_limits(limits, span), *_forecast(trend, count)]
    marker = {
        "size": [9 if row.missed or row.outside else 6 for row in rows],
        "color": [FAIL if row.missed else _AHEAD if row.outside else INK for row in rows],
        "symbol": ["x" if row.missed else "diamond" if row.outside else "circle" for row in rows],
        "opacity": 1,
        "line": {"width": 0},
    }
    line = {"color": FAINT, "width": 1}
    data.append(_points("Value", rows, unit, marker=marker, line=line, showlegend=False))
    title = words[0].upper() + words[1:] if trend.series.figure != "marker_ratio" else words
    layout = {
        "xaxis": _time_axis(whole, last),
        "yaxis": axis(title + f" ({unit})" * bool(unit), range=span, showline=True),
    }
    if (oven := view.temperature) and oven is not trend:
        looks = {"marker": {"size": 4}, "line": {"color": COLOURS[0], "width": 1}, "showlegend": False}
        data.append(_points("Column temperature", view.rows(oven), "°C", yaxis="y2", **looks))
        coldest, warmest = min(c for _, c in oven.points), max(c for _, c in oven.points)
        # A steady oven should look steady, and not fill its panel with hundredths of a degree.
        room = max(0.1 * (warmest - coldest), 0.2)
        layout["yaxis2"] = axis(
            "Column (°C)", domain=[0, 0.24], range=[coldest - room, warmest + room], showline=True
        )
        layout["yaxis"]["domain"] = [0.3, 1]
        layout["xaxis"]["anchor"] = "y2"
    # A comma between thousands would be read as a decimal sign.
    return chart(data, showlegend=True, **layout, **_events(whole))
