"""Checks and reads results.json: the one reader of the report, benchmarks and paper."""
from __future__ import annotations

import subprocess
from pathlib import Path
from typing import Container, Iterable

from .document import Node, ReportError, load
from .records import (CALLS, MEMORY_KEYS, MISS_KEYS, RSS_FIGURES, Allocator, Cache, Call, Gain,
                      Machine, Method, Overall, Pairing, Ratio, Recording, Results, Row, Sample,
                      Variant, Workload)

# A script needs no other module.
__all__ = ["CALLS", "RSS_FIGURES", "Allocator", "Cache", "Call", "Gain", "Machine", "Method",
           "Overall", "Ratio", "Recording", "Results", "Row", "Sample", "Variant", "Workload",
           "read_results"]

FORMAT, VERSION = "alloclab-results", 2
MAX_ALLOCATORS, MAX_WORKLOADS = 256, 1024


def _amounts(node: Node, *keys: str) -> dict[str, float]:
    return {key: node[key].amount() for key in keys if node[key]}


def _numbers(node: Node, keys: Iterable[str]) -> dict[str, float]:
    return {key: node[key].number() for key in keys if node[key]}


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
    return Ratio(node[value].positive(), node[low].positive(), node[high].positive())


def _variant(node: Node) -> Variant:
    return Variant(node["base"].text(), node["value"].text(), node["number"].optional(Node.number))


def _allocator(node: Node) -> Allocator:
    spec = node["spec"].text()
    name = node["name"].text(spec.split(":")[0])
    return Allocator(spec, name, node["kind"].text("null" if name == "null" else ""),
                     node["version"].text(""), node["library"].text(""),
                     node["sweep"].optional(_variant))


def _timeline(memory: Node) -> list[Sample]:
    points, times = memory["timeline"].tuples(2), memory["timeline_ns"].items()
    if memory["timeline_ns"] and len(times) != len(points):
        raise memory["timeline_ns"].mismatch(f"a list of {len(points)}, as the timeline is")
    return [Sample(at[0].amount(), at[1].number(), at[2].optional(Node.number) if at[2:] else None,
                   times[index].amount() if times else None) for index, at in enumerate(points)]


def _recording(node: Node, accuracy: Node) -> Recording:
    real = node["timeline"].tuples(2)
    return Recording(
        node["allocator"].text(""), _numbers(node, RSS_FIGURES),
        _numbers(node["replay"], RSS_FIGURES), _numbers(accuracy["errors"], RSS_FIGURES),
        accuracy["misses"].texts(), [(at[0].amount(), at[1].number()) for at in real],
        _timeline(node["replay"]), accuracy["text"].text(""), accuracy["warning"].text(""))


def _workload(node: Node) -> Workload:
    return Workload(node["name"].text(), node["kind"].text(""), node["source"].text(""),
                    node["operations"].optional(Node.amount), node["threads"].optional(Node.amount),
                    node["rounds"].optional(Node.amount), node["warnings"].texts(),
                    node["sweep"].optional(_variant), bool(node["paced"].optional(Node.flag)),
                    node["cpus"].optional(Node.amount), node["processes"].optional(Node.amount),
                    _recording(node["recording"], node["accuracy"]) if node["recording"] else None,
                    Gain(*(node["gain"][key].text("") for key in ("over", "lead", "text"))),
                    node["disturbances"]["text"].text(""),
                    bool(node["huge_pages_off"].optional(Node.flag)))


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
        failed_passes=[name for name, _ in figures["failed_passes"].members()],
        notes=node["notes"].texts(),
        time=_amounts(time, "total_ns", "ns_per_op"),
        ratio=_ratio(time, "ratio", "ratio_low", "ratio_high"),
        score=figures["score"]["value"].optional(Node.number),
        score_ratio=_ratio(figures["score"], "ratio", "ratio_low", "ratio_high"),
        memory=_numbers(memory, MEMORY_KEYS),
        timeline=_timeline(memory),
        floor_ns=latency["floor_ns"].optional(Node.amount),
        calls={name: _call(latency["calls"][name]) for name in CALLS if latency["calls"][name]},
        cache=_amounts(figures["cache"], *MISS_KEYS),
        cache_source=figures["cache"]["source"].text(""),
        tlb_source=figures["cache"]["tlb_source"].text(""),
        counters={name: value.number() for name, value in figures["counters"].members()},
        pauses=_amounts(figures["pauses"], "count", "p50_ns", "p99_ns", "max_ns", "share"),
        pause_events=[(event[0].amount(), event[1].amount(), event[2].choice("young", "full"))
                      for event in figures["pauses"]["events"].tuples(3)],
        utilisation=[(point[0].amount(), point[1].amount())
                     for point in figures["pauses"]["utilisation"].tuples(2)],
        safepoints=_amounts(figures["pauses"]["safepoints"], "p50_ns", "p99_ns", "max_ns"),
        stored=figures)


def _geometry(node: Node) -> dict[str, float]:
    return _amounts(node, "bytes", "line_bytes", "ways", "entries", "page_bytes", "huge_page_bytes")


def _machine(node: Node) -> Machine:
    caches = [Cache(f"L{cache['level'].amount():g}", _geometry(cache),
                    cache["private"].optional(Node.flag)) for cache in node["caches"].items()]
    words = _words(node, "cpu", "architecture", "cores", "allowed_cpus", "kernel", "os", "libc",
                   "compiler", "huge_pages", "core_kind", "pinned_cpus", "cpu_limit")
    return Machine(words,
                   _amounts(node, "memory_bytes", "memory_limit_bytes", "page_bytes"), caches)


def _method(node: Node) -> Method:
    words = _words(node, "metrics", "touch", "threads", "requestor", "huge_pages", "idle", "seed",
                   "estimator", "pace", "cpus", "level")
    cache = node["cache"]
    return Method(
        words=words,
        confidence=node["confidence"].optional(Node.positive),
        notes=node["notes"].texts(),
        caches={key: Cache(name, _geometry(cache[key]))
                for key, name in (("l1d", "L1d"), ("ll", "Last level")) if cache[key]},
        tlb=Cache("TLB", _geometry(cache["tlb"])) if cache["tlb"] else None,
        tlb_huge_pages=cache["tlb"]["huge_pages"].text(""),
        events={key: meaning.text() for key, meaning in cache["events"].members()},
        ll_level=cache["ll_level"].text(""),
        verified=bool(node["verified"].optional(Node.flag)),
        cache_source=cache["source"].text(""),
        wants_high_score=node["score"]["better"].text("") == "higher",
        score_pattern=node["score"]["pattern"].text(""))


class _Pairs:
    """Reads the three lists of pairs."""

    def __init__(self, root: Node, workloads: Container[str], allocators: Container[str]) -> None:
        self.workloads, self.allocators = workloads, allocators
        self.times: dict[tuple[str | None, str, str], Ratio] = {}
        self.others: dict[Pairing, Ratio] = {}
        self.lower: set[Pairing] = set()
        for key, add in (("pairs", self._add_time), ("score_pairs", self._add_score),
                         ("figure_pairs", self._add_figures)):
            for pair in root[key].items():
                add(pair, *self._sides(pair))

    def _sides(self, pair: Node) -> tuple[str | None, str, str]:
        scope = _listed(pair["workload"], self.workloads, "workloads") if pair["workload"] else None
        a, b = (_listed(pair[key], self.allocators, "allocators") for key in "ab")
        return scope, a, b

    def _add(self, figure: str, scope: str | None, a: str, b: str, ratio: Ratio) -> None:
        self.others[figure, scope, a, b], self.others[figure, scope, b, a] = ratio, ratio.inverse()

    def _add_time(self, pair: Node, scope: str | None, a: str, b: str) -> None:
        if ratio := _ratio(pair, "ratio", "low", "high"):
            self.times[scope, a, b], self.times[scope, b, a] = ratio, ratio.inverse()

    def _add_score(self, pair: Node, scope: str | None, a: str, b: str) -> None:
        if ratio := _ratio(pair, "ratio", "low", "high"):
            self._add("score", scope, a, b, ratio)
        if pair["lower"]:
            self.lower.add(("score", scope, a, b) if pair["lower"].choice("a", "b") == "a"
                           else ("score", scope, b, a))

    def _add_figures(self, pair: Node, scope: str | None, a: str, b: str) -> None:
        differing = pair["differing"].texts()
        for figure, ratio in pair["ratios"].members():
            self._add(figure, scope, a, b, Ratio(ratio.positive()))
            if figure in differing:
                low, high = (a, b) if ratio.number() < 1 else (b, a)
                self.lower.add((figure, scope, low, high))


def _overall(node: Node) -> Overall:
    ratios = {figure: node[f"{word}_rss_ratio"] for figure, word in RSS_FIGURES.items()}
    return Overall(_ratio(node, "time_ratio", "time_ratio_low", "time_ratio_high"),
                   {figure: ratio.number() for figure, ratio in ratios.items() if ratio})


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
    if version not in range(1, VERSION + 1):
        raise root["version"].mismatch(f"a whole number from 1 to {VERSION}")


def _upgraded(file: Path) -> Node:
    """By the command that this package is installed with, or that its source tree has built."""
    package = Path(__file__).resolve().parent
    is_source = package.parent.name == "scripts"
    command = (package.parents[1] / "build" if is_source else package.parents[2]) / "bin/alloclab"
    try:
        done = subprocess.run([command, "report", "--json", "--", file], capture_output=True)
    except OSError as error:
        raise ReportError(f"{file}: an older version needs {command}: {error.strerror}") from None
    if done.returncode != 0:
        raise ReportError(done.stderr.decode(errors="replace").strip().partition(": ")[2])
    return load(file, done.stdout)


def read_results(place: Path) -> Results:
    """`place` is a result folder, or its results.json."""
    file = place / "results.json" if place.is_dir() else place
    root = load(file)
    _check_format(root)
    return _results(root if root["version"].number() == VERSION else _upgraded(file))


def _results(root: Node) -> Results:
    allocators = {each.spec: each for each in
                  map(_allocator, _distinct(root["allocators"], MAX_ALLOCATORS, "spec"))}
    if not allocators:
        raise root["allocators"].error("the list is empty")
    workloads = {each.name: each for each in
                 map(_workload, _distinct(root["workloads"], MAX_WORKLOADS, "name"))}
    rows = [_row(node, workloads, allocators) for node in
            _distinct(root["rows"], MAX_ALLOCATORS * MAX_WORKLOADS, "workload", "allocator")]
    overall = {_listed(node["allocator"], allocators, "allocators"): _overall(node)
               for node in root["overall"].items()}
    pairs = _Pairs(root, workloads, allocators)
    sweep = root["sweep"]
    return Results(
        tuning=root["tuning"],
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
        pairs=pairs.times,
        other_pairs=pairs.others,
        lower=pairs.lower)
