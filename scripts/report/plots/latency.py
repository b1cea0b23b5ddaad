"""Latency tails: for each kind of call, the share of calls slower than a given time."""
from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Sequence

from ..results import CALLS, Call, Row
from ..styles import SHADE, Style
from . import ticks
from .frame import Frame, Point, rectangle
from .sheet import Plot
from .subject import Subject
from .ticks import Scale

PERCENTILES = {"p50_ns": 0.5, "p99_ns": 0.01, "p999_ns": 0.001}
FLOOR = Style(SHADE, line_width=6, label="timer floor")
SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def _total(call: Call) -> float:
    return sum(count for _, _, count in call.histogram) or call.figures.get("count", 0)


def landmarks(call: Call) -> list[Point]:
    """The percentiles that there were calls enough for, and the maximum as one call in all."""
    least = 1 / max(1, _total(call))
    shares = {key: share for key, share in PERCENTILES.items() if share > least or not _total(call)}
    if _total(call):
        shares["max_ns"] = least
    return [(call.figures[key], share) for key, share in shares.items() if call.figures.get(key)]


def tail(call: Call) -> list[Point]:
    """The share of calls that took at least so long. It falls in buckets and is level between."""
    total, slower = _total(call), 0.0
    longest = call.figures.get("max_ns") or math.inf
    points: list[Point] = []
    for start, end, count in (bucket for bucket in reversed(call.histogram) if bucket[2]):
        points.append((min(end, longest), max(slower, 1) / max(total, 1)))
        slower += count
        points.append((min(start, longest), max(slower, 1) / max(total, 1)))
    return [point for point in reversed(points) if point[0]] or landmarks(call)


def _power(share: float) -> str:
    power = round(math.log10(share))
    return "10" + str(power).translate(SUPERSCRIPTS) if power else "1"


def _share_scale(least: float) -> Scale:
    decades = max(1, math.ceil(-math.log10(least)))
    low = min(least / 2, 0.08)
    shares = [10.0 ** -power for power in range(decades + 1)]
    return Scale(low, 1.5, True, marks=[(share, _power(share)) for share in shares if share >= low])


def _draw_tails(frame: Frame, subject: Subject, rows: Sequence[Row], kind: str) -> None:
    points = [point for row in rows for point in tail(row.calls[kind]) + landmarks(row.calls[kind])]
    floor = max((row.floor_ns or 0) for row in rows)
    across = ticks.logarithmic([floor / 1.6, *(ns for ns, _ in points)], ticks.short_duration)
    frame.y_axis("share of slower calls", _share_scale(min(share for _, share in points)))
    frame.x_axis(f"{kind} latency", across)
    if floor:
        frame.shade(rectangle((across.low, frame.y.low), (floor, frame.y.high)), SHADE)
    for row in rows:
        style = subject.styles[row.allocator.spec]
        frame.line(tail(row.calls[kind]), replace(style, line_width=0.9))
        frame.markers(landmarks(row.calls[kind]), style, 0.85)


def _plot(subject: Subject, kind: str) -> Plot:
    groups = subject.having(lambda row: kind in row.calls and tail(row.calls[kind]))
    panels = [subject.panel(name, partial(_draw_tails, subject=subject, rows=rows, kind=kind))
              for name, rows in groups.items()]
    floors = sorted({round(row.floor_ns) for rows in groups.values() for row in rows
                     if row.floor_ns})
    footnote = "Markers: p50, p99, p99.9 and maximum."
    if floors:
        span = f"{floors[0]} to {floors[-1]}" if floors[1:] else floors[0]
        footnote += f" The timer floor, {span} ns, is included in every time."
    return Plot(f"latency-{kind}", f"Latency of {kind}",
                "The share of calls that took at least so long. The sooner a curve falls, the "
                "shorter the tail.", panels, subject.legend(groups) + [FLOOR] * bool(floors),
                footnote)


def plots(subject: Subject) -> list[Plot]:
    return [_plot(subject, kind) for kind in CALLS]
