"""What results.json holds, as typed records. results.py reads them.

They define no figure. Every ratio, mean and verdict is looked up in what harness/results/ derived.
What was not measured is None, or absent from a dict.
"""
from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple, Optional

from .document import Node, ReportError

CALLS = ("allocate", "free", "resize", "release")
RSS_FIGURES = {"peak_rss_bytes": "peak", "mean_rss_bytes": "mean", "final_rss_bytes": "final"}
MEMORY_KEYS = (*RSS_FIGURES, "trimmed_rss_bytes", "peak_live_bytes", "final_live_bytes")
MISS_KEYS = tuple(f"{kind}_misses{ending}" for kind in ("l1d", "ll", "tlb")
                  for ending in ("", "_per_op"))
# A figure's name, a workload or None for the geometric mean, and the allocators a and b.
Pairing = tuple[str, Optional[str], str, str]


@dataclass(frozen=True)
class Ratio:
    """low <= high, where there is an interval."""
    value: float
    low: float | None = None
    high: float | None = None

    def __str__(self) -> str:
        return f"{self.value:.2f}" + (f" ({self.low:.2f}-{self.high:.2f})" if self.interval else "")

    @property
    def interval(self) -> tuple[float, float] | None:
        return None if self.low is None or self.high is None else (self.low, self.high)

    def inverse(self) -> Ratio:
        return Ratio(1 / self.value, self.high and 1 / self.high, self.low and 1 / self.low)

    @property
    def is_below_one(self) -> bool:
        return self.interval is not None and self.interval[1] < 1

    @property
    def is_noise(self) -> bool:
        return self.interval is not None and self.interval[0] <= 1 <= self.interval[1]

    def excludes_one(self) -> bool:
        return self.interval is not None and not self.is_noise


class Sample(NamedTuple):
    """A point of a timeline."""
    operations: float
    rss: float
    live: float | None
    time_ns: float | None


@dataclass(frozen=True)
class Variant:
    """A place in the sweep."""
    base: str
    value: str
    number: float | None


@dataclass(frozen=True)
class Allocator:
    spec: str
    name: str
    kind: str
    version: str
    library: str
    variant: Variant | None

    @property
    def is_ranked(self) -> bool:
        return self.kind != "null"


@dataclass(frozen=True)
class Recording:
    """The real process behind a trace, and the replay on the allocator that it ran on."""
    allocator: str
    real: dict[str, float]  # RSS_FIGURES
    replayed: dict[str, float]
    errors: dict[str, float]  # as signed shares of the real figures
    misses: list[str]  # the figures whose error is warned of
    real_timeline: list[tuple[float, float]]  # time ns, RSS
    replayed_timeline: list[Sample]
    accuracy: str  # sentences, or empty
    warning: str


@dataclass(frozen=True)
class Gain:
    """What a lead in time over the allocator `over` is worth. Each may be empty."""
    over: str
    lead: str  # a sentence with the ratio
    text: str  # the sentences that follow it


@dataclass(frozen=True)
class Workload:
    name: str
    kind: str
    source: str
    operations: float | None
    threads: float | None
    rounds: float | None
    warnings: list[str]
    variant: Variant | None
    is_paced: bool
    cpus: float | None
    processes: float | None
    recording: Recording | None
    gain: Gain
    disturbance: str  # sentences, or empty
    huge_pages_off: bool  # in its replays, because its program had them so


@dataclass(frozen=True)
class Call:
    figures: dict[str, float]  # count, p50_ns, p99_ns, p999_ns, max_ns
    histogram: list[tuple[float, float, float]]  # from ns, to ns, count


@dataclass(frozen=True)
class Row:
    """Only a row whose status is "ok" has figures, and none of a pass that failed."""
    workload: Workload
    allocator: Allocator
    status: str
    cause: str
    failed_passes: list[str]  # time, memory, latency, cache or tlb
    notes: list[str]
    time: dict[str, float]  # total_ns, ns_per_op
    ratio: Ratio | None
    score: float | None
    score_ratio: Ratio | None
    memory: dict[str, float]  # MEMORY_KEYS
    timeline: list[Sample]
    floor_ns: float | None
    calls: dict[str, Call]
    cache: dict[str, float]  # MISS_KEYS
    cache_source: str
    tlb_source: str
    counters: dict[str, float]
    pauses: dict[str, float]  # count, p50_ns, p99_ns, max_ns, share
    pause_events: list[tuple[float, float, str]]  # start ns, length ns, kind
    utilisation: list[tuple[float, float]]  # window ns, the least share left to the program
    safepoints: dict[str, float]  # p50_ns, p99_ns, max_ns
    stored: Node = field(compare=False)

    @property
    def has_failure(self) -> bool:
        return self.status == "failed" or bool(self.failed_passes)

    def figure(self, *path: str) -> float | None:
        """Any number of the row, by its keys in results.json."""
        node = self.stored
        for key in path:
            node = node[key]
        return node.optional(Node.number)


@dataclass(frozen=True)
class Overall:
    ratio: Ratio | None
    rss_ratios: dict[str, float]  # RSS_FIGURES


@dataclass(frozen=True)
class Cache:
    name: str
    geometry: dict[str, float]  # bytes, line_bytes, ways; a TLB has entries, ways and page sizes
    private: bool | None = None


@dataclass(frozen=True)
class Machine:
    words: dict[str, str]
    figures: dict[str, float]
    caches: list[Cache]


@dataclass(frozen=True)
class Method:
    words: dict[str, str]
    confidence: float | None
    notes: list[str]
    caches: dict[str, Cache]  # l1d, ll
    tlb: Cache | None  # if it was simulated
    tlb_huge_pages: str  # the mode that was simulated
    events: dict[str, str]  # what the processor counted as l1d, ll and tlb
    ll_level: str  # if that was not the last level
    verified: bool
    cache_source: str
    wants_high_score: bool
    score_pattern: str


@dataclass(frozen=True)
class Results:
    """Every key of `rows`, `overall` and `pairs` names a listed workload and allocator."""
    version: str
    created: str
    command: list[str]
    complete: bool
    machine: Machine
    method: Method
    allocators: dict[str, Allocator]  # by spec; the first is the baseline
    workloads: dict[str, Workload]
    sweep_target: str  # "" without a sweep
    sweep_key: str
    rows: dict[tuple[str, str], Row]  # by workload and spec
    overall: dict[str, Overall]
    overall_workloads: list[str]
    pairs: dict[tuple[str | None, str, str], Ratio]  # times, in both directions; None is the mean
    other_pairs: dict[Pairing, Ratio]  # scores and the other figures, likewise
    lower: set[Pairing]  # where a's score or other figure is below b's beyond noise
    tuning: Node  # what `tune` found, if these are its results; see tuning.py

    @property
    def baseline(self) -> str:
        return next(iter(self.allocators))

    @property
    def first_workload(self) -> str:
        return next(iter(self.workloads))

    def figure(self, workload: str, allocator: str, *path: str) -> float:
        row = self.rows.get((workload, allocator))
        value = row.figure(*path) if row else None
        if value is None:
            raise ReportError(f"the results have no {'.'.join(path)} of {allocator} on {workload}")
        return value

    def ratio(self, figure: str, a: str, b: str, workload: str | None = None) -> Ratio:
        """a over b in "time", "score" or a column of summary.csv; by default the geometric mean."""
        found = (self.pairs.get((workload, a, b)) if figure == "time"
                 else self.other_pairs.get((figure, workload, a, b)))
        if found is None:
            raise ReportError(f"the results have no ratio of {figure} of {a} to {b} "
                              f"{f'on {workload}' if workload else 'over all workloads'}")
        return found

    def ratios(self, figure: str, a: str, b: str) -> dict[str, Ratio]:
        return {name: self.ratio(figure, a, b, name) for name in self.workloads}

    def rows_of(self, workload: str) -> list[Row]:
        return [self.rows[workload, spec] for spec in self.allocators
                if (workload, spec) in self.rows]

    def ranked_rows_of(self, workload: str) -> list[Row]:
        return [row for row in self.rows_of(workload) if row.allocator.is_ranked]
