"""Small SVG charts over time. They need no script, and hold no text but numbers and times."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import groupby, pairwise
from typing import TypeAlias

import numpy as np

from beam_robust.files.rendering.words import clock

WIDTH = 960
_LEFT, _RIGHT, _TOP, _BOTTOM = 64, 40, 10, 26
_MINUTE, _HOUR, _DAY = 60, 3600, 86_400
_TIME_STEPS = [
    *(0.001, 0.01, 0.1, 1, 5, 15, _MINUTE, 5 * _MINUTE, 15 * _MINUTE, _HOUR, 3 * _HOUR, 6 * _HOUR),
    *(12 * _HOUR, _DAY),
]
# Longer steps follow the calendar: so many days apart, on these days of a month.
_MONTH_DAYS = {2: range(1, 30, 2), 5: (1, 5, 10, 15, 20, 25), 15: (1, 15)}
_MONTH = 30.44 * _DAY
_MOST_TICKS = 7
_FEW_POINTS = 60  # Up to here each report gets a dot.

Point: TypeAlias = tuple[float, float]


class Chart:
    """Axes that fit `times` and `values` and zero, and the marks drawn on them."""

    def __init__(self, times: Sequence[float], values: Sequence[float], height: int) -> None:
        self._times = times
        self._height = height
        self._marks: list[str] = []
        low, high = min([0, *values]), max([0, *values])
        self._step = _round_step((high - low) / (height // 60))
        self._low = math.floor(low / self._step) * self._step
        self._high = max(math.ceil(high / self._step) * self._step, self._low + self._step)

    def line(self, values: Sequence[float | None], style: str) -> None:
        """One value for each time; None leaves a gap."""
        pairs = zip(self._times, values, strict=True)
        runs = [
            self._points([(time, value) for time, value in run if value is not None])
            for absent, run in groupby(pairs, lambda pair: pair[1] is None)
            if not absent
        ]
        # Runs that are too short to see apart would only make the page large.
        paths = dict.fromkeys(f"M{_path(run)}h0" for run in runs)
        self._marks.append(f'<path class="line {style}" d="{"".join(paths)}"/>')
        if len(self._times) <= _FEW_POINTS:
            dots = "".join(f"M{_path([point])}h0" for run in runs for point in run)
            self._marks.append(f'<path class="line dots {style}" d="{dots}"/>')

    def band(self, lows: Sequence[float], highs: Sequence[float]) -> None:
        below, above = (
            self._points(list(zip(self._times, side, strict=True))) for side in (lows, highs)
        )
        self._marks.append(f'<path class="band" d="M{_path(above + below[::-1])}z"/>')

    def hints(self, describe: Callable[[int], str]) -> None:
        """Tooltips: `describe` gives the escaped text for the index of a time."""
        edges = _edges([self._x(time) for time in self._times])
        for index in range(0, len(self._times), step := math.ceil(len(self._times) / 200)):
            left, right = edges[index], edges[min(index + step, len(self._times))]
            self._marks.append(
                f'<rect class="hint" x="{left:.1f}" width="{right - left:.1f}" y="{_TOP}" '
                f'height="{self._height - _TOP - _BOTTOM}"><title>{describe(index)}</title></rect>'
            )

    def svg(self, title: str) -> str:
        axes = []
        for step in range(round((self._high - self._low) / self._step) + 1):
            value = self._low + step * self._step
            y = self._y(value)
            axes.append(f'<path class="grid" d="M{_LEFT} {y:.1f}H{WIDTH - _RIGHT}"/>')
            axes.append(f'<text class="y" x="{_LEFT - 8}" y="{y + 4:.1f}">{_short(value)}</text>')
        for time, text in _time_ticks(self._times[0], self._times[-1]):
            axes.append(
                f'<text class="x" x="{self._x(time):.1f}" y="{self._height - 6}">{text}</text>'
            )
        return _svg(title, self._height, axes + self._marks)

    def strip(self, styles: Sequence[str], title: str) -> str:
        """A bar on the same time axis, coloured by each time's style."""
        edges = _edges([self._x(time) for time in self._times])
        marks: dict[str, None] = {}
        for style, run in groupby(range(len(styles)), styles.__getitem__):
            indices = list(run)
            left = round(edges[indices[0]])
            width = max(round(edges[indices[-1] + 1]) - left, 1)
            marks[f'<rect class="{style}" x="{left}" width="{width}" height="16"/>'] = None
        return _svg(title, 16, list(marks))

    def _points(self, points: list[Point]) -> list[Point]:
        """In pixels, keeping the lowest and the highest of each column, so that spikes show."""
        kept: list[Point] = []
        pixels = ((self._x(time), self._y(value)) for time, value in points)
        for _, same in groupby(pixels, lambda pixel: int(pixel[0])):
            column = sorted(same, key=lambda pixel: pixel[1])
            kept += sorted({column[0], column[-1]})
        return kept

    def _x(self, time: float) -> float:
        first, last = self._times[0], self._times[-1]
        return _LEFT + (WIDTH - _LEFT - _RIGHT) * (time - first) / (last - first)

    def _y(self, value: float) -> float:
        height = self._height - _TOP - _BOTTOM
        return _TOP + height * (self._high - value) / (self._high - self._low)


def _svg(title: str, height: int, marks: list[str]) -> str:
    body = "".join(marks)
    return f'<svg viewBox="0 0 {WIDTH} {height}" role="img" aria-label="{title}">{body}</svg>'


def _path(points: list[Point]) -> str:
    return "L".join(f"{x:.0f} {y:.1f}" for x, y in points)


def _edges(xs: list[float]) -> list[float]:
    return [xs[0], *((left + right) / 2 for left, right in pairwise(xs)), xs[-1]]


def _round_step(least: float) -> int:
    power = 10 ** math.floor(math.log10(max(least, 1)))
    return next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least)


def _short(value: float) -> str:
    for suffix, size in (("T", 1e12), ("G", 1e9), ("M", 1e6), ("k", 1e3)):
        if size <= abs(value) < 1e15:
            return f"{value / size:g}{suffix}"
    return f"{value:g}"


def _time_ticks(first: float, last: float) -> list[tuple[float, str]]:
    """Round times of day, days of the month, months or years, each with its label."""
    least = (last - first) / _MOST_TICKS
    if step := next((step for step in _TIME_STEPS if step >= least), None):
        times = [n * step for n in range(math.ceil(first / step), math.floor(last / step) + 1)]
        return list(zip(times, map(clock(times), times), strict=True))
    start, end = (np.datetime64(math.floor(time), "s") for time in (first, last))
    months = np.arange(start.astype("M8[M]"), end.astype("M8[M]") + 1)
    if days := next((days for step, days in _MONTH_DAYS.items() if step * _DAY >= least), None):
        dates = np.unique(months.astype("M8[D]")[:, None] + np.array(days) - 1)
    elif step := next((step for step in (1, 2, 3, 6) if step * _MONTH >= least), None):
        dates = months[months.astype(int) % step == 0]
    else:
        years = np.unique(months.astype("M8[Y]"))
        dates = years[(1970 + years.astype(int)) % _round_step(least / _MONTH / 12) == 0]
    ticks = zip(dates.astype("M8[s]").astype(int).tolist(), map(str, dates), strict=True)
    return [(time, text) for time, text in ticks if first <= time <= last]
