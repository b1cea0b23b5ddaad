"""results.json as checked, typed records. What was not measured is None, or absent from a dict."""
from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Container, Iterable

from .document import Node, load

FORMAT, VERSION = "alloclab-results", 1
MAX_ALLOCATORS, MAX_WORKLOADS = 256, 1024
CALLS = ("allocate", "free", "resize", "release")
MEMORY_KEYS = ("peak_live_bytes", "final_live_bytes", "peak_rss_bytes", "final_rss_bytes",
               "trimmed_rss_bytes", "baseline_rss_bytes", "lazy_free_bytes", "anon_huge_bytes",
               "baseline_anonymous_bytes", "page_faults")


@dataclass(frozen=True)
class Ratio:
    """0 < interval[0] <= interval[1], where there is an interval."""
    value: float
    interval: tuple[float, float] | None = None

    def inverse(self) -> Ratio:
        return Ratio(1 / self.value, self.interval and (1 / self.interval[1], 1 / self.interval[0]))

    @property
    def is_below_one(self) -> bool:
        return self.interval is not None and self.interval[1] < 1

    @property
    def is_noise(self) -> bool:
        return self.interval is not None and self.interval[0] <= 1 <= self.interval[1]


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
class Workload:
    name: str
    kind: str
    source: str
    operations: float | None
    threads: float | None
    rounds: float | None
    warnings: list[str]
    variant: Variant | None


@dataclass(frozen=True)
class Call:
    figures: dict[str, float]  # count, p50_ns, p99_ns, p999_ns, max_ns
    histogram: list[tuple[float, float, float]]  # from ns, to ns, count


@dataclass(frozen=True)
class Row:
    """Only a row whose status is "ok" has figures."""
    workload: Workload
    allocator: Allocator
    status: str
    cause: str
    notes: list[str]
    time: dict[str, float]  # total_ns, ns_per_op
    ratio: Ratio | None
    memory: dict[str, float]  # MEMORY_KEYS
    peak_rss_samples: list[float]
    timeline: list[tuple[float, float, float | None]]  # operations done, RSS, live bytes
    floor_ns: float | None
    calls: dict[str, Call]
    cache: dict[str, float]  # l1d_misses, ll_misses
    cache_source: str
    counters: dict[str, float]
    pauses: dict[str, float]  # count, p50_ns, p99_ns, max_ns, share
    pause_events: list[tuple[float, float, str]]  # start ns, length ns, kind


@dataclass(frozen=True)
class Overall:
    ratio: Ratio | None
    peak_rss_ratio: float | None


@dataclass(frozen=True)
class Cache:
    name: str
    geometry: dict[str, float]  # bytes, line_bytes, ways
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
    verified: bool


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
    pairs: dict[tuple[str | None, str, str], Ratio]  # in both directions; None is the mean

    @property
    def baseline(self) -> str:
        return next(iter(self.allocators))

    def rows_of(self, workload: str) -> list[Row]:
        return [self.rows[workload, spec] for spec in self.allocators
                if (workload, spec) in self.rows]

    def ranked_rows_of(self, workload: str) -> list[Row]:
        return [row for row in self.rows_of(workload) if row.allocator.is_ranked]


def _amounts(node: Node, *keys: str) -> dict[str, float]:
    return {key: node[key].amount() for key in keys if node[key]}


def _words(node: Node, *keys: str) -> dict[str, str]:
    """Facts that are only shown: text, a number, or a list of those."""
    def word(item: Node) -> str:
        if isinstance(item.value, list):
            return ", ".join(map(scalar, item.items()))
        return scalar(item)

    def scalar(item: Node) -> str:
        return str(item.value) if type(item.value) in (int, float) else item.text()

    return {key: word(node[key]) for key in keys if node[key]}


def _ratio(node: Node, value: str, low: str, high: str) -> Ratio | None:
    if not node[value]:
        return None
    if not node[low] and not node[high]:
        return Ratio(node[value].positive())
    if node[low].positive() > node[high].positive():
        raise node[low].error(f"is above {high}")
    return Ratio(node[value].positive(), (node[low].positive(), node[high].positive()))


def _variant(node: Node) -> Variant:
    return Variant(node["base"].text(), node["value"].text(), node["number"].optional(Node.number))


def _allocator(node: Node) -> Allocator:
    spec = node["spec"].text()
    name = node["name"].text(spec.split(":")[0])
    return Allocator(spec, name, node["kind"].text("null" if name == "null" else ""),
                     node["version"].text(""), node["library"].text(""),
                     node["sweep"].optional(_variant))


def _workload(node: Node) -> Workload:
    return Workload(node["name"].text(), node["kind"].text(""), node["source"].text(""),
                    node["operations"].optional(Node.amount), node["threads"].optional(Node.amount),
                    node["rounds"].optional(Node.amount), node["warnings"].texts(),
                    node["sweep"].optional(_variant))


def _call(node: Node) -> Call:
    histogram = [(bucket[0].amount(), bucket[1].amount(), bucket[2].amount())
                 for bucket in node["histogram"].tuples(3)]
    return Call(_amounts(node, "count", "p50_ns", "p99_ns", "p999_ns", "max_ns"), sorted(histogram))


def _listed(node: Node, names: Container[str], where: str) -> str:
    if node.text() not in names:
        raise node.error(f'"{node.text()}" is not among the {where}')
    return node.text()


def _row(node: Node, workloads: dict[str, Workload], allocators: dict[str, Allocator]) -> Row:
    status = node["status"].choice("ok", "failed", "unsupported")
    figures = node if status == "ok" else Node(None, node.file)
    time, memory, latency = figures["time"], figures["memory"], figures["latency"]
    return Row(
        workload=workloads[_listed(node["workload"], workloads, "workloads")],
        allocator=allocators[_listed(node["allocator"], allocators, "allocators")],
        status=status,
        cause=node["cause"].text("no cause was recorded"),
        notes=node["notes"].texts(),
        time=_amounts(time, "total_ns", "ns_per_op"),
        ratio=_ratio(time, "ratio", "ratio_low", "ratio_high"),
        memory={key: memory[key].number() for key in MEMORY_KEYS if memory[key]},
        peak_rss_samples=[sample.number() for sample in memory["peak_rss_samples"].items()],
        timeline=[(at[0].amount(), at[1].number(), at[2].optional(Node.number) if at[2:] else None)
                  for at in memory["timeline"].tuples(2)],
        floor_ns=latency["floor_ns"].optional(Node.amount),
        calls={name: _call(latency["calls"][name]) for name in CALLS if latency["calls"][name]},
        cache=_amounts(figures["cache"], "l1d_misses", "ll_misses"),
        cache_source=figures["cache"]["source"].text() if figures["cache"] else "",
        counters={name: value.number() for name, value in figures["counters"].members()},
        pauses=_amounts(figures["pauses"], "count", "p50_ns", "p99_ns", "max_ns", "share"),
        pause_events=[(event[0].amount(), event[1].amount(), event[2].choice("young", "full"))
                      for event in figures["pauses"]["events"].tuples(3)])


def _geometry(node: Node) -> dict[str, float]:
    return _amounts(node, "bytes", "line_bytes", "ways")


def _machine(node: Node) -> Machine:
    caches = [Cache(f"L{cache['level'].amount():g}", _geometry(cache),
                    cache["private"].optional(Node.flag)) for cache in node["caches"].items()]
    words = _words(node, "cpu", "architecture", "cores", "allowed_cpus", "kernel", "os", "libc",
                   "compiler", "huge_pages")
    return Machine(words, _amounts(node, "memory_bytes", "page_bytes"), caches)


def _method(node: Node) -> Method:
    words = _words(node, "metrics", "touch", "threads", "requestor", "huge_pages", "idle", "seed",
                   "estimator")
    caches = {key: Cache(name, _geometry(node["cache"][key]))
              for key, name in (("l1d", "L1d"), ("ll", "Last level")) if node["cache"][key]}
    return Method(words, node["confidence"].optional(Node.positive), node["notes"].texts(), caches,
                  bool(node["verified"].optional(Node.flag)))


def _pairs(node: Node, workloads: Container[str],
           allocators: Container[str]) -> dict[tuple[str | None, str, str], Ratio]:
    pairs: dict[tuple[str | None, str, str], Ratio] = {}
    for pair in node.items():
        scope = _listed(pair["workload"], workloads, "workloads") if pair["workload"] else None
        a, b = (_listed(pair[key], allocators, "allocators") for key in "ab")
        if ratio := _ratio(pair, "ratio", "low", "high"):
            pairs[scope, a, b], pairs[scope, b, a] = ratio, ratio.inverse()
    return pairs


def _distinct(node: Node, limit: int, *keys: str) -> Iterable[Node]:
    """The items of a list that must be there, no two of which agree in all of `keys`."""
    if not node:
        raise node.mismatch("a list")
    items = node.items()
    if len(items) > limit:
        raise node.error(f"has {len(items)} entries, and a report holds at most {limit}")
    first: dict[tuple[str, ...], Node] = {}
    for item in items:
        earlier = first.setdefault(tuple(item[key].text() for key in keys), item)
        if earlier is not item:
            raise item.error(f"has the same {' and '.join(keys)} as {earlier.place}")
    return items


def _check_format(root: Node) -> None:
    root["format"].choice(FORMAT)
    version = root["version"].number()
    if version > VERSION:
        raise root["version"].error(f"{version:g} is newer than {VERSION}, which this alloclab "
                                    "reads; use the alloclab that wrote the file")
    if version != VERSION:
        raise root["version"].mismatch(str(VERSION))


def read_results(file: Path) -> Results:
    root = load(file)
    _check_format(root)
    allocators = {each.spec: each for each in
                  map(_allocator, _distinct(root["allocators"], MAX_ALLOCATORS, "spec"))}
    if not allocators:
        raise root["allocators"].error("the list is empty")
    workloads = {each.name: each for each in
                 map(_workload, _distinct(root["workloads"], MAX_WORKLOADS, "name"))}
    rows = [_row(node, workloads, allocators) for node in
            _distinct(root["rows"], MAX_ALLOCATORS * MAX_WORKLOADS, "workload", "allocator")]
    overall = {_listed(node["allocator"], allocators, "allocators"):
               Overall(_ratio(node, "time_ratio", "time_ratio_low", "time_ratio_high"),
                       node["peak_rss_ratio"].optional(Node.number))
               for node in root["overall"].items()}
    sweep = root["sweep"]
    return Results(
        version=root["alloclab"].text(""),
        created=root["created"].text(""),
        command=root["command"].texts(),
        complete=root["complete"].optional(Node.flag) is not False,
        machine=_machine(root["machine"]),
        method=_method(root["method"]),
        allocators=allocators,
        workloads=workloads,
        sweep_target=sweep["target"].choice("allocator", "workload") if sweep else "",
        sweep_key=sweep["key"].text() if sweep else "",
        rows={(row.workload.name, row.allocator.spec): row for row in rows},
        overall=overall,
        overall_workloads=[_listed(name, workloads, "workloads")
                           for name in root["overall_workloads"].items()],
        pairs=_pairs(root["pairs"], workloads, allocators))
