"""Every row's figures, and the backends' own counters. A dash is a figure not measured."""
from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Callable, Iterator, Sequence

from .. import units
from ..results import CALLS, Results, Row
from .markup import Content, Html, join, table, tag
from .names import Names

Form = Callable[[float], str]
ABSENT = "–"
UNFOLDED_WORKLOADS = 6


@dataclass(frozen=True)
class Column:
    group: str
    name: str
    text: Callable[[Row], str | None]


def _columns(group: str, figures: Callable[[Row], dict[str, float]],
             *entries: tuple[str, str, Form]) -> Iterator[Column]:
    def column(name: str, key: str, form: Form) -> Column:
        return Column(group, name,
                      lambda row: form(figures(row)[key]) if key in figures(row) else None)

    return itertools.starmap(column, entries)


def _time_columns(results: Results) -> Iterator[Column]:
    def interval(row: Row) -> str | None:
        if row.ratio is None:
            return None
        if row.allocator.spec == results.baseline:
            return "baseline"
        return units.interval(row.ratio) + ", no difference" * row.ratio.is_noise

    yield from _columns("Time", lambda row: row.time, ("total", "total_ns", units.duration),
                        ("ns/op", "ns_per_op", units.significant))
    yield Column("Time", "ratio",
                 lambda row: f"{units.factor(row.ratio.value)}×" if row.ratio else None)
    yield Column("Time", units.interval_name(results), interval)


def _memory_columns() -> Iterator[Column]:
    for group, entries in {
        "RSS": {"peak": "peak_rss_bytes", "final": "final_rss_bytes",
                "after trim": "trimmed_rss_bytes"},
        "Live bytes": {"peak": "peak_live_bytes", "final": "final_live_bytes"},
        "Pages": {"baseline RSS": "baseline_rss_bytes", "lazily freed": "lazy_free_bytes",
                  "huge": "anon_huge_bytes"},
    }.items():
        yield from _columns(group, lambda row: row.memory,
                            *((name, key, units.size) for name, key in entries.items()))
    yield from _columns("Pages", lambda row: row.memory, ("faults", "page_faults", units.count))


def _call_columns(kind: str) -> Iterator[Column]:
    return _columns(kind, lambda row: row.calls[kind].figures if kind in row.calls else {},
                    ("p50", "p50_ns", units.duration), ("p99", "p99_ns", units.duration),
                    ("p99.9", "p999_ns", units.duration), ("max", "max_ns", units.duration))


def _topics(results: Results) -> dict[str, list[Column]]:
    misses = _columns("Cache misses", lambda row: row.cache, ("L1d", "l1d_misses", units.count),
                      ("last level", "ll_misses", units.count))
    source = Column("Cache misses", "source", lambda row: row.cache_source or None)
    memory = list(_memory_columns())
    pauses = _columns("Pauses", lambda row: row.pauses, ("count", "count", units.count),
                      ("p50", "p50_ns", units.duration), ("p99", "p99_ns", units.duration),
                      ("max", "max_ns", units.duration), ("share of time", "share", units.percent))
    return {
        "Time and memory": [*_time_columns(results), *memory[:5]],
        "Latency": [column for kind in CALLS for column in _call_columns(kind)],
        "Caches and pages": [*misses, source, *memory[5:]],
        "Collection": list(pauses),
    }


def _head(columns: Sequence[Column]) -> Html:
    groups = [tag("th.group", name, colspan=str(len(list(members))), scope="colgroup")
              for name, members in itertools.groupby(columns, lambda column: column.group)]
    return join(tag("tr", tag("td"), groups),
                tag("tr", tag("th", "Allocator", scope="col"),
                    (tag("th", column.name, scope="col") for column in columns)))


def _line(row: Row, names: Names, columns: Sequence[Column]) -> Html:
    if row.status == "ok":
        cells = [tag("td", column.text(row) or ABSENT) for column in columns]
    else:
        cells = [tag(f"td.cause.{row.status}", f"{row.status}: {row.cause}",
                     colspan=str(len(columns)))]
    return tag("tr", tag("th", names.full(row.allocator.spec), scope="row"), cells)


def _table(results: Results, names: Names, columns: Sequence[Column]) -> Html:
    """Leaves out the workloads that have none of the figures, unless nothing ran on them."""
    bodies = []
    for workload in results.workloads:
        rows = results.rows_of(workload)
        if any(column.text(row) for row in rows for column in columns) or (
                rows and all(row.status != "ok" for row in rows)):
            title = tag("tr.workload", tag("th", tag("span", workload), scope="rowgroup",
                                           colspan=str(len(columns) + 1)))
            bodies.append([title, *(_line(row, names, columns) for row in rows)])
    return table(_head(columns), *bodies, kind="figures")


def _part(title: str, content: Html, unfolded: bool) -> Html:
    state = {"open": ""} if unfolded else {}
    return tag("details.part", tag("summary", title), content, **state)


def full_table(results: Results, names: Names) -> Content:
    parts: list[Html] = []
    for title, columns in _topics(results).items():
        measured = [column for column in columns
                    if any(column.text(row) for row in results.rows.values())]
        if measured:
            unfolded = not parts or len(results.workloads) <= UNFOLDED_WORKLOADS
            parts.append(_part(title, _table(results, names, measured), unfolded))
    return parts and [tag("p.caption", f"A dash ({ABSENT}) is a figure that was not measured. RSS "
                          "is growth over the worker's baseline; for a live command it is the "
                          "whole process's. null is the measuring loop alone."), *parts]


def _counter(name: str, value: float | None) -> str:
    if value is None:
        return ABSENT
    forms: dict[str, Form] = {"bytes": units.size, "ns": units.duration, "rate": units.percent,
                              "share": units.percent}
    return forms.get(name.rpartition("_")[2], units.count)(value)


def _counter_table(rows: Sequence[Row], names: Names) -> Html:
    head = tag("tr", tag("th", "Counter", scope="col"),
               (tag("th", names.short(row.allocator.spec), scope="col") for row in rows))
    counters = dict.fromkeys(name for row in rows for name in row.counters)
    return table(head, (tag("tr", tag("th", name, scope="row"),
                            (tag("td", _counter(name, row.counters.get(name))) for row in rows))
                        for name in counters), kind="figures.counters")


def counters(results: Results, names: Names) -> Content:
    groups = {workload: rows for workload in results.workloads
              if (rows := [row for row in results.rows_of(workload) if row.counters])}
    parts = [_part(workload, _counter_table(rows, names), len(groups) <= UNFOLDED_WORKLOADS)
             for workload, rows in groups.items()]
    return parts and tag("div.abreast", parts)
