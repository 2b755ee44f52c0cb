"""The geometry of the pages' small SVG charts; templates/charts.html draws it.

Importing matplotlib would take longer than a whole run often does.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from inpdesign.arrays import Floats

# Okabe and Ito's colours, which the colour-blind can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
GREY = "#8a939c"
ACTION_COLOURS = {
    "size": COLOURS[0],
    "duplicate": COLOURS[1],
    "clean": COLOURS[2],
    "omit": COLOURS[3],
    "keep": "#b9c0c7",
}
WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM = 460, 240, 62, 436, 24, 202
_MOST_POINTS, _MOST_LABELS = 500, 10


@dataclass(frozen=True)
class Series:
    name: str
    x: Floats
    y: Floats
    colour: str
    dashed: bool = False
    steps: bool = False
    dots: bool = False  # points, not joined
    band: tuple[Floats, Floats] | None = None


@dataclass
class Chart:
    title: str
    x_label: str
    y_label: str
    x_ticks: list[tuple[float, str]] = field(default_factory=list)
    y_ticks: list[tuple[float, str]] = field(default_factory=list)
    shapes: list[dict[str, object]] = field(default_factory=list)
    legend: list[Series] = field(default_factory=list)


class _Axis:
    def __init__(self, values: Floats, start: float, end: float, step: float | None = None) -> None:
        low, high = float(values.min()), float(values.max())
        if high - low < 1e-6 * max(abs(high), 1e-3):
            low, high = low - 0.02 * abs(low) - 0.01, high + 0.02 * abs(high) + 0.01
        if step is None:
            power = 10 ** math.floor(math.log10((high - low) / 5))
            step = next(k * power for k in (1, 2, 5, 10) if k * power >= (high - low) / 5.5)
        self.values = np.arange(math.floor(low / step), math.ceil(high / step - 1e-9) + 1) * step
        self.step, self.ends = step, (start, end)

    def __call__(self, values: Floats) -> Floats:
        return np.round(np.interp(values, self.values[[0, -1]], self.ends), 1)

    def ticks(self) -> list[tuple[float, str]]:
        largest = np.abs(self.values).max()
        scale, suffix = (
            (1e6, " M") if largest >= 1e6 else (1e3, " k") if largest >= 1e4 else (1, "")
        )
        digits = max(-math.floor(math.log10(self.step / scale) + 1e-9), 0)
        labels = [f"{value / scale:,.{digits}f}{suffix}" if value else "0" for value in self.values]
        return list(zip(self(self.values).tolist(), labels, strict=True))


def _points(x: Floats, y: Floats) -> str:
    return " ".join(f"{a:g},{b:g}" for a, b in zip(x, y, strict=True))


def _thinned(series: Series) -> tuple[Floats, Floats]:
    """Return fewer points, but keep the peaks and troughs."""
    x, y = series.x, series.y
    if len(x) > _MOST_POINTS:
        parts = np.array_split(np.arange(len(x)), _MOST_POINTS // 2)
        kept = np.unique([part[pick(y[part])] for part in parts for pick in (np.argmin, np.argmax)])
        x, y = x[kept], y[kept]
    return (np.repeat(x, 2)[1:], np.repeat(y, 2)[:-1]) if series.steps else (x, y)


def line_chart(
    title: str, x_label: str, y_label: str, series: Sequence[Series], x_step: float | None = None
) -> Chart:
    heights = [part for line in series for part in (line.y, *(line.band or ()))]
    across = _Axis(np.concatenate([line.x for line in series]), LEFT, RIGHT, x_step)
    up = _Axis(np.concatenate(heights), BOTTOM, TOP)
    chart = Chart(title, x_label, y_label, across.ticks(), up.ticks())
    for line in series:
        if line.band:
            outline = (
                across(np.r_[line.x, line.x[::-1]]),
                up(np.r_[line.band[0], line.band[1][::-1]]),
            )
            chart.shapes.append(
                {"points": _points(*outline), "colour": line.colour, "filled": True}
            )
        if line.dots:  # dots that would cover each other are drawn once
            places = 2 * np.round(np.column_stack((across(line.x), up(line.y))) / 2)
            chart.shapes.append({"dots": np.unique(places, axis=0).tolist(), "colour": line.colour})
            continue
        x, y = _thinned(line)
        points = _points(across(x), up(y))
        chart.shapes.append({"points": points, "colour": line.colour, "dashed": line.dashed})
    chart.legend = [line for line in series if line.name]
    return chart


def bar_chart(
    title: str, y_label: str, bars: dict[str, float], marks: list[float | None], mark_name: str
) -> Chart:
    """Return a chart of bars. Each may have a mark, such as a limit, as a line across it."""
    up = _Axis(np.array([0.0, 1.0, *bars.values(), *filter(None, marks)]), BOTTOM, TOP)
    chart, pitch = Chart(title, "", y_label, y_ticks=up.ticks()), (RIGHT - LEFT) / len(bars)
    for number, ((name, value), mark) in enumerate(zip(bars.items(), marks, strict=True)):
        x, half = LEFT + (number + 0.5) * pitch, min(pitch / 3, 30)
        outline = _points(x + half * np.array([-1, -1, 1, 1]), up(np.array([0, value, value, 0])))
        chart.shapes += [
            {"points": outline, "colour": COLOURS[0], "filled": f} for f in (True, False)
        ]
        if mark is not None:
            line = _points(x + 1.3 * half * np.array([-1, 1]), up(np.array([mark, mark])))
            chart.shapes.append({"points": line, "colour": COLOURS[1], "dashed": True})
            chart.legend = [Series(mark_name, np.empty(0), np.empty(0), COLOURS[1], dashed=True)]
        if not number % math.ceil(len(bars) / _MOST_LABELS):
            chart.x_ticks.append((x, name))
    return chart


def box_chart(title: str, y_label: str, samples: dict[str, Floats]) -> Chart:
    """Return a chart of quartile boxes, with whiskers to the best and the worst."""
    up = _Axis(np.concatenate(list(samples.values())), BOTTOM, TOP)
    chart = Chart(title, "", y_label, y_ticks=up.ticks())
    pitch = (RIGHT - LEFT) / len(samples)
    for number, (name, values) in enumerate(samples.items()):
        x, half = LEFT + (number + 0.5) * pitch, min(pitch / 4, 30)
        best, lower, median, upper, worst = up(np.quantile(values, [0, 0.25, 0.5, 0.75, 1]))
        box = (
            np.array([x - half, x + half, x + half, x - half, x - half]),
            [lower] * 2 + [upper] * 2 + [lower],
        )
        strokes = [
            box,
            ([x, x], [best, lower]),
            ([x, x], [upper, worst]),
            ([x - half, x + half], [median] * 2),
        ]
        colour = COLOURS[number % len(COLOURS)]
        chart.shapes.append(
            {"points": _points(box[0], np.array(box[1])), "colour": colour, "filled": True}
        )
        chart.shapes += [
            {"points": _points(np.array(a), np.array(b)), "colour": colour} for a, b in strokes
        ]
        chart.x_ticks.append((x, name))
    return chart
