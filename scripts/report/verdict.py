"""Who is fastest and who is leanest, as far as the figures can tell.

A scope is a workload's name, or None for the geometric mean. Only `pairs` can make a winner in
time. Peak RSS has no intervals, so a margin stands in for them.
"""
from __future__ import annotations

import itertools
import statistics
from dataclasses import dataclass, replace

from .results import Ratio, Results, Row

RSS_MARGIN = 0.02
RSS_MARGIN_BYTES = 128 << 10


@dataclass(frozen=True)
class Ranking:
    """`behind` are shown to be worse than another, and `level` are not. Both are best first."""
    best: str
    level: list[str]
    behind: list[str]
    had_head_start: bool = False  # `best` leads only if what it held before the run is left out

    @property
    def has_winner(self) -> bool:
        return bool(self.behind) and not self.level

    @property
    def is_alone(self) -> bool:
        return not self.behind and not self.level


def times(results: Results, scope: str | None) -> dict[str, float]:
    """An estimate for each ranked allocator, comparable within the scope."""
    if scope is None:
        return {spec: mean.ratio.value for spec, mean in results.overall.items()
                if mean.ratio and results.allocators[spec].is_ranked}
    rows = [row for row in results.ranked_rows_of(scope) if "total_ns" in row.time]
    if all(row.ratio for row in rows):
        return {row.allocator.spec: row.ratio.value for row in rows if row.ratio}
    return {row.allocator.spec: row.time["total_ns"] for row in rows}


def peaks(results: Results, scope: str | None) -> dict[str, float]:
    """Peak RSS in bytes; for the geometric mean, its ratio to the baseline."""
    if scope is None:
        return {spec: mean.peak_rss_ratio for spec, mean in results.overall.items()
                if mean.peak_rss_ratio is not None and results.allocators[spec].is_ranked}
    return {row.allocator.spec: row.memory["peak_rss_bytes"]
            for row in results.ranked_rows_of(scope) if "peak_rss_bytes" in row.memory}


def _ranking(order: list[str], best: str, behind: list[str]) -> Ranking:
    return Ranking(best, [spec for spec in order if spec != best and spec not in behind], behind)


def fastest(results: Results, scope: str | None) -> Ranking | None:
    def beats(a: str, b: str) -> bool:
        return results.pairs.get((scope, a, b), Ratio(1)).is_below_one

    estimates = times(results, scope)
    order = sorted(estimates, key=estimates.__getitem__)
    if not order:
        return None
    best = next((a for a in order if not any(beats(b, a) for b in order)), order[0])
    return _ranking(order, best, [spec for spec in order if beats(best, spec)])


def _head_start(a: Row, b: Row) -> float:
    """What `a` held before the run beyond what `b` did. Peak RSS, being growth, leaves it out.

    The whole baseline also has every page of every library, so it serves only for results that
    lack the anonymous part.
    """
    for key in ("baseline_anonymous_bytes", "baseline_rss_bytes"):
        if key in a.memory and key in b.memory:
            return max(0, a.memory[key] - b.memory[key])
    return 0


def _is_leaner(a: Row, b: Row, handicap: float) -> bool:
    low, high = a.memory["peak_rss_bytes"], b.memory["peak_rss_bytes"]
    if high - low - handicap <= max(RSS_MARGIN * low, RSS_MARGIN_BYTES):
        return False
    return max([low, *a.peak_rss_samples]) + handicap < min([high, *b.peak_rss_samples])


def _mean_handicap(couples: list[tuple[Row, Row]]) -> float:
    """The factor by which head starts raise the geometric mean of the first rows' peaks."""
    return statistics.geometric_mean(1 + _head_start(a, b) / max(1, a.memory["peak_rss_bytes"])
                                     for a, b in couples)


def leanest(results: Results, scope: str | None) -> Ranking | None:
    """An allocator gains nothing here by taking its memory before the run starts."""
    figures = peaks(results, scope)
    measured = {name: peaks(results, name).keys()
                for name in (results.overall_workloads if scope is None else [scope])}

    def beats(a: str, b: str, from_start: bool = True) -> bool:
        couples = [(results.rows[name, a], results.rows[name, b])
                   for name, specs in measured.items() if a in specs and b in specs]
        if not any(_is_leaner(*couple, from_start * _head_start(*couple)) for couple in couples):
            return False
        handicap = _mean_handicap(couples) if from_start else 1
        return scope is not None or figures[a] * handicap * (1 + RSS_MARGIN) < figures[b]

    order = sorted(figures, key=figures.__getitem__)
    if not order:
        return None
    ranking = _ranking(order, order[0], [b for place, b in enumerate(order)
                                         if any(beats(a, b) for a in order[:place])])
    return replace(ranking, had_head_start=any(beats(ranking.best, spec, from_start=False)
                                               for spec in ranking.level))


def compared(results: Results, scope: str | None) -> list[tuple[str, str, Ratio]]:
    """Every two ranked allocators whose ratio has an interval, the lower estimate first."""
    estimates = times(results, scope)
    couples = itertools.combinations(sorted(estimates, key=estimates.__getitem__), 2)
    return [(a, b, ratio) for a, b in couples
            if (ratio := results.pairs.get((scope, a, b))) and ratio.interval]


def has_mean(results: Results) -> bool:
    """Whether the geometric mean says anything that a single workload does not."""
    return len(results.overall_workloads) > 1 and (
        len(times(results, None)) > 1 or len(peaks(results, None)) > 1)
