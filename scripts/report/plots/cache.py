"""Cache misses, with where the counts came from."""
from __future__ import annotations

from typing import Sequence

from .. import units
from ..results import Row
from .sheet import Plot
from .subject import Measure, Subject, measure

LEVELS = {"l1d": "L1d", "ll": "Last-level"}
SHORT = {"l1d": "L1d", "ll": "LL"}
SOURCES = {"simulated": "Simulated under valgrind", "hardware": "Counted by hardware"}


def _misses(rows: Sequence[Row], level: str, per: int) -> Measure:
    key, name = f"{level}_misses", f"{SHORT[level]} misses"
    operations = rows[0].workload.operations or 0
    if not operations:
        return measure(rows, lambda row: row.cache[key], name, units.COUNTS)
    return measure(rows, lambda row: per * row.cache[key] / operations,
                   f"{name} per {'op' if per == 1 else f'{per:,} ops'}", units.COUNTS[:1])


def _plot(subject: Subject, level: str) -> Plot:
    key = f"{level}_misses"
    groups = subject.having(lambda row: key in row.cache)
    specs = subject.specs_in(groups)
    are_rare = any(max(row.cache[key] for row in rows) < 0.1 * (rows[0].workload.operations or 0)
                   for rows in groups.values())
    sources = sorted({row.cache_source for rows in groups.values() for row in rows})
    footnote = "; ".join(SOURCES.get(source, source) for source in sources) + "."
    if len(sources) > 1:
        footnote += " The full table says which row is which."
    for cache in subject.results.method.caches.values():
        footnote += f" {cache.name}: {units.geometry(cache)}."
    return Plot(f"cache-{level}", f"{LEVELS[level]} cache misses ({' and '.join(sources)})",
                "Shorter is better. The workload's own reads and writes are included.",
                [subject.bar_panel(name, specs, _misses(rows, level, 1000 if are_rare else 1))
                 for name, rows in groups.items()],
                subject.abbreviations(specs), footnote, subject.labels(specs))


def plots(subject: Subject) -> list[Plot]:
    return [_plot(subject, level) for level in LEVELS]
