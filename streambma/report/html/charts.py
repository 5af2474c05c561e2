"""Charts as inline SVG. Places are percentages, so a chart stretches and its text does not."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from streambma.report.html.markup import Content, Html, join, name, percent, tag

Points = Sequence[tuple[float, float]]


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    ticks: Sequence[float]
    label: Callable[[float], str]
    log: bool = False

    @classmethod
    def from_zero(cls, largest: float, label: Callable[[float], str]) -> "Axis":
        largest = largest or 1.0
        decade = 10.0 ** math.floor(math.log10(largest / 5))
        step = next(decade * m for m in (1, 2, 5, 10, 20) if decade * m * 5 >= largest)
        ticks = [step * i for i in range(math.ceil(largest / step) + 1)]
        return cls(0.0, ticks[-1], ticks, label)

    @classmethod
    def logarithmic(
        cls, low: float, high: float, label: Callable[[float], str], most: int = 6
    ) -> "Axis":
        if high < 1.01 * low:
            low = low / 2
            high = high * 2
        powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        for steps in (range(1, 10), (1, 2, 5), (1,)):
            ticks = [t for p in powers for m in steps if low <= (t := float(f"{m}e{p}")) <= high]
            if len(ticks) <= most:
                break
        return cls(low, high, ticks[:: math.ceil(len(ticks) / most) or 1] or [low], label, log=True)

    def place(self, value: float) -> float:
        if self.log:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)


UNIT = Axis(0.0, 1.0, (0.0, 0.25, 0.5, 0.75, 1.0), "{:.0%}".format)


@dataclass(frozen=True)
class Chart:
    x: Axis
    y: Axis

    def draw(self, description: str, x_title: str, *marks: Content) -> Html:
        rows = [
            (
                tag("line.grid", x1=0, x2="100%", y1=at, y2=at),
                tag("text.y", self.y.label(tick), x=-8, y=at, dy="0.35em"),
            )
            for tick in self.y.ticks
            for at in [self._y(tick)]
        ]
        drawing = tag("svg", rows, self.x_ticks(), marks, role="img", aria_label=description)
        return tag("figure.chart", drawing, tag("figcaption", x_title))

    def x_ticks(self) -> list[Html]:
        return [
            mark
            for tick in self.x.ticks
            for at in [self._x(tick)]
            for mark in (
                tag("line.grid", x1=at, x2=at, y1=0, y2="100%"),
                tag("text.x", self.x.label(tick), x=at, y="100%", dy="1.3em"),
            )
        ]

    def line(self, points: Points, *, filled: bool = False) -> Html:
        area = self.band([(x, self.y.low, y) for x, y in points]) if filled else ""
        return join(area, self._shape("polyline", points))

    def band(self, ranges: Sequence[tuple[float, float, float]]) -> Html:
        """Each range is an x, with the lower and the upper y there."""
        lowers = [(x, lower) for x, lower, _ in ranges]
        uppers = [(x, upper) for x, _, upper in ranges]
        return self._shape("polygon", uppers + lowers[::-1])

    def dot(self, x: float, y: float, note: str, radius: float = 3) -> Html:
        return tag("circle", tag("title", note), cx=self._x(x), cy=self._y(y), r=radius)

    def segment(self, kind: str, start: tuple[float, float], end: tuple[float, float]) -> Html:
        (x1, y1), (x2, y2) = ((self._x(x), self._y(y)) for x, y in (start, end))
        return tag(f"line.{kind}", x1=x1, y1=y1, x2=x2, y2=y2)

    def _shape(self, element: str, points: Points) -> Html:
        places = [(100 * self.x.place(x), 100 - 100 * self.y.place(y)) for x, y in points]
        shape = tag(element, points=" ".join(f"{x:.1f},{y:.1f}" for x, y in places))
        # A path takes no percentages, so it gets a box of its own, which is stretched.
        return tag("svg", shape, viewBox="0 0 100 100", preserveAspectRatio="none")

    def _x(self, value: float) -> str:
        return percent(self.x.place(value))

    def _y(self, value: float) -> str:
        return percent(1 - self.y.place(value))


def whisker(kind: str, lower: float, middle: float, upper: float, guides: Sequence[float]) -> Html:
    """An interval within a table's row. All places are fractions of the cell's width."""
    return tag(
        f"svg.whisker.{kind}",
        [tag("line.guide", x1=percent(at), x2=percent(at), y1=0, y2="100%") for at in guides],
        tag("line.range", x1=percent(lower), x2=percent(upper), y1="50%", y2="50%"),
        tag("circle", cx=percent(middle), cy="50%", r=4),
        aria_hidden="true",
    )


def chance_row(label: str, detail: str, ends: tuple[float, float, float], digits: int = 0) -> Html:
    lower, mean, upper = (f"{end:.{digits}%}" for end in ends)
    return tag(
        "tr",
        tag("th", name(label), " ", tag("small", name(detail)), scope="row"),
        tag("td.drawn", whisker("up", *ends, UNIT.ticks)),
        tag("td", f"{mean} ", tag("small", f"{lower} to {upper}")),
    )


def chance_table(rows: Sequence[Html]) -> Html:
    scale = tag("div.scale", [tag("span", text) for text in ("0%", "50%", "100%")])
    head = tag("tr", tag("th.name"), tag("th.drawn", scale), tag("th", "chance"))
    return tag("table.rows.chances", tag("thead", head), tag("tbody", rows))
