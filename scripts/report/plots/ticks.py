"""Chooses an axis's range, and the densest round ticks whose labels do not touch."""
from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Callable, Iterable, Iterator, Sequence

from .. import units

Tick = tuple[float, str]
MOST_TICKS = 7
LOG_STEPS = ((1, 1.2, 1.5, 2, 3, 4, 5, 6, 8), (1, 1.5, 2, 3, 4, 6, 8), (1, 1.5, 2, 3, 5, 7),
             (1, 2, 5), (1, 3), (1,))


def plain(value: float) -> str:
    return f"{value:,.10g}" if value == 0 or 1e-4 <= abs(value) < 1e7 else f"{value:.3g}"


def short_duration(ns: float) -> str:
    scale, name = units.unit_for([ns], units.NANOSECONDS)
    return f"{plain(ns / scale)} {name}"


@dataclass(frozen=True)
class Scale:
    """low < high, and 0 < low if `log`. `marks` replaces the round ticks."""
    low: float
    high: float
    log: bool = False
    form: Callable[[float], str] = plain
    marks: Sequence[Tick] = ()

    def fraction(self, value: float) -> float:
        if self.log:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)


def from_zero(values: Iterable[float]) -> Scale:
    known = [0.0, *values]
    return Scale(1.06 * min(known), 1.06 * max(known) or 1)


def logarithmic(values: Iterable[float], form: Callable[[float], str] = plain) -> Scale:
    """Spans at least a fifth, so that a trifling difference does not fill the panel."""
    known = [value for value in values if value > 0] or [1]
    span = max(known) / min(known)
    margin = max(span ** 0.07, math.sqrt(1.2 / span))
    return Scale(min(known) / margin, max(known) * margin, True, form)


def fitted(values: Iterable[float]) -> Scale:
    """Around the values: logarithmic if they span a factor of 8, and otherwise linear."""
    known = list(values)
    if min(known) <= 0:
        return from_zero(known)
    if max(known) >= 8 * min(known):
        return logarithmic(known)
    margin = max(0.09 * (max(known) - min(known)), (1.2 * min(known) - max(known)) / 2)
    return Scale(max(0, min(known) - margin), max(known) + margin)


def _even_steps(scale: Scale) -> Iterator[list[float]]:
    power = math.floor(math.log10(scale.high - scale.low))
    for step in (digit * 10.0 ** each for each in (power - 1, power) for digit in (1, 2, 5)):
        first, last = math.ceil(scale.low / step), math.floor(scale.high / step)
        yield [float(f"{index * step:.10g}") for index in range(first, last + 1)]


def _log_steps(scale: Scale) -> Iterator[list[float]]:
    powers = range(math.floor(math.log10(scale.low)), math.ceil(math.log10(scale.high)) + 1)
    for digits in LOG_STEPS:
        yield [digit * 10.0 ** power for power in powers for digit in digits]
    for stride in range(2, len(powers)):
        yield [10.0 ** power for power in powers if power % stride == 0]


def _aligned(labels: list[str]) -> list[str]:
    """0.9, 1.0, 1.1 rather than 0.9, 1, 1.1."""
    if not all(label.replace(".", "").isdigit() for label in labels):
        return labels
    places = max(len(label.partition(".")[2]) for label in labels)
    return [label if label == "0" else f"{float(label):.{places}f}" for label in labels]


def _candidates(scale: Scale) -> Iterator[Sequence[Tick]]:
    if scale.marks:
        yield from (scale.marks[::stride] for stride in range(1, len(scale.marks) + 1))
        return
    is_wide = scale.log and scale.high > 2.6 * scale.low
    for values in _log_steps(scale) if is_wide else _even_steps(scale):
        inside = [value for value in values if scale.low <= value <= scale.high]
        if 0 < len(inside) <= MOST_TICKS:
            labels = [scale.form(value) for value in inside]
            yield list(zip(inside, labels if is_wide else _aligned(labels)))


def choose(scale: Scale, length: float, extent: Callable[[str], float]) -> Sequence[Tick]:
    """`extent` is the room that a label needs along an axis of this `length`."""
    def are_apart(a: Tick, b: Tick) -> bool:
        distance = abs(scale.fraction(b[0]) - scale.fraction(a[0])) * length
        return distance >= (extent(a[1]) + extent(b[1])) / 2

    fitting = (each for each in _candidates(scale) if all(map(are_apart, each, each[1:])))
    return next(fitting, [(value, scale.form(float(f"{value:.3g}")))
                          for value in (scale.low, scale.high)])
