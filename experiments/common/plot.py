"""Line charts as SVG."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape

WIDTH, HEIGHT = 760, 420
LEFT, RIGHT, TOP, BOTTOM = 70, 580, 44, 364
# Okabe and Ito's colors, which readers with any common color blindness can tell apart.
COLORS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333"]
# A series with at most this many points has a dot at each.
FEW_POINTS = 25

Points = Sequence[tuple[float, float]]


@dataclass(frozen=True)
class Axis:
    """Round values that cover the data, and the pixels at which the first and the last stand."""

    ticks: list[float]
    log: bool
    start: float
    end: float

    def place(self, value: float) -> float:
        low, high, at = (math.log(x) if self.log else x for x in (self.ticks[0], self.ticks[-1], value))
        return round(self.start + (self.end - self.start) * (at - low) / (high - low), 1)


def linear_ticks(low: float, high: float) -> list[float]:
    rough = (high - low or abs(high) or 1) / 6
    step = next(s for s in (k * 10.0 ** math.floor(math.log10(rough)) for k in (1, 2, 5, 10)) if s >= rough)
    first = math.floor(low / step)
    return [i * step for i in range(first, max(math.ceil(high / step), first + 1) + 1)]


def log_ticks(low: float, high: float) -> list[float]:
    powers = range(math.floor(math.log10(low)) - 1, math.ceil(math.log10(high)) + 2)
    ticks = [k * 10.0**power for power in powers for k in ((1, 2, 5) if high < 1000 * low else (1,))]
    first = max(tick for tick in ticks if tick <= low)
    last = min(tick for tick in ticks if tick >= high and tick > first)
    return [tick for tick in ticks if first <= tick <= last]


def text(x: float, y: float, words: str, anchor: str = "middle", style: str = "") -> str:
    return f'<text x="{x}" y="{y}" text-anchor="{anchor}"{style}>{escape(words)}</text>'


def line(points: Points, color: str, width: float) -> str:
    path = " ".join(f"{x},{y}" for x, y in points)
    return f'<polyline points="{path}" fill="none" stroke="{color}" stroke-width="{width}"/>'


def plot(title: str, x_label: str, y_label: str, series: Mapping[str, Points], log_x: bool = False) -> str:
    """An SVG document with a line for each named series of (x, y) points, joined in the order given."""
    xs, ys = zip(*(point for points in series.values() for point in points), strict=True)
    x = Axis((log_ticks if log_x else linear_ticks)(min(xs), max(xs)), log_x, LEFT, RIGHT)
    y = Axis(linear_ticks(min(ys), max(ys)), False, BOTTOM, TOP)
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {HEIGHT}" width="{WIDTH}"'
        ' font-family="sans-serif" font-size="13">',
        f'<rect width="{WIDTH}" height="{HEIGHT}" fill="white"/>',
        text(LEFT, 26, title, "start", ' font-size="16" font-weight="bold"'),
        text((LEFT + RIGHT) / 2, BOTTOM + 42, x_label),
        text(-(TOP + BOTTOM) / 2, 18, y_label, style=' transform="rotate(-90)"'),
    ]
    for tick in x.ticks:
        at = x.place(tick)
        parts += [line([(at, TOP), (at, BOTTOM)], "#ddd", 1), text(at, BOTTOM + 18, f"{tick:g}")]
    for tick in y.ticks:
        at = y.place(tick)
        parts += [line([(LEFT, at), (RIGHT, at)], "#ddd", 1), text(LEFT - 6, at + 4, f"{tick:g}", "end")]
    for i, (name, points) in enumerate(series.items()):
        color, key = COLORS[i % len(COLORS)], TOP + 8 + 22 * i
        placed = [(x.place(a), y.place(b)) for a, b in points]
        parts.append(line(placed, color, 2))
        parts += [f'<circle cx="{a}" cy="{b}" r="3" fill="{color}"/>' for a, b in placed if len(placed) <= FEW_POINTS]
        parts += [line([(RIGHT + 14, key), (RIGHT + 34, key)], color, 3), text(RIGHT + 40, key + 4, name, "start")]
    return "\n".join([*parts, "</svg>\n"])
