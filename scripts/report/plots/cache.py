"""Cache and TLB misses, with where the counts came from."""
from __future__ import annotations

from typing import Sequence

from .. import units
from ..results import Results, Row
from .sheet import Plot
from .subject import Measure, Subject, measure

SHORT = {"l1d": "L1d", "ll": "LL", "tlb": "TLB"}
SOURCES = {"simulated": "Simulated under valgrind", "hardware": "Counted by hardware"}
RARE = 0.1  # misses an operation


def _misses(rows: Sequence[Row], kind: str, name: str, per: int) -> Measure:
    """Totals, for results that do not know the loop's own misses."""
    rate = f"{kind}_misses_per_op"
    if not any(rate in row.cache for row in rows):
        return measure(rows, lambda row: row.cache[f"{kind}_misses"], f"{name} misses in all",
                       units.COUNTS)
    return measure(rows, lambda row: per * row.cache[rate] if rate in row.cache else None,
                   f"{name} misses per {'op' if per == 1 else f'{per:,} ops'}", units.COUNTS[:1])


def _footnote(results: Results, kind: str, sources: Sequence[str]) -> str:
    method = results.method
    text = "; ".join(SOURCES.get(source, source) for source in sources)
    text += f": {method.events[kind]}." if kind in method.events else "."
    if len(sources) > 1:
        text += " The full table says which row is which."
    if kind != "tlb":
        return text + "".join(f" {cache.name}: {units.geometry(cache)}."
                              for cache in method.caches.values())
    if method.tlb:
        is_mixed = any(each.huge_pages_off for each in results.workloads.values())
        text += (f" TLB: {units.geometry(method.tlb)}. Huge page mode: {method.tlb_huge_pages}"
                 f"{', or never where the program had them off' * is_mixed}.")
    return text


def _plot(subject: Subject, kind: str, title: str) -> Plot:
    method, rate = subject.results.method, f"{kind}_misses_per_op"
    groups = subject.having(lambda row: f"{kind}_misses" in row.cache)
    rates = [[row.cache[rate] for row in rows if rate in row.cache] for rows in groups.values()]
    per = 1000 if any(each and max(each) < RARE for each in rates) else 1
    specs = [spec for spec in subject.specs_in(groups)
             if subject.results.allocators[spec].is_ranked or not all(rates)]
    sources = sorted({row.tlb_source if kind == "tlb" else row.cache_source
                      for rows in groups.values() for row in rows})
    name = method.ll_level if kind == "ll" and method.ll_level else SHORT[kind]
    caption = "Shorter is better. Writes to blocks, and a built-in workload's own work, count."
    if any(rates):
        caption += " Misses per operation leave out a replay loop's own."
    return Plot(f"cache-{kind}", f"{title} misses ({' and '.join(sources)})", caption,
                [subject.bar_panel(workload, specs, _misses(rows, kind, name, per))
                 for workload, rows in groups.items()],
                subject.abbreviations(specs), _footnote(subject.results, kind, sources),
                subject.labels(specs))


def plots(subject: Subject) -> list[Plot]:
    titles = {"l1d": "L1d cache", "ll": f"{subject.results.method.ll_level or 'Last-level'} cache",
              "tlb": "TLB"}
    return [_plot(subject, kind, title) for kind, title in titles.items()]
