"""The named values that the prose uses: figures, verdicts, and sentences that depend on them."""
from __future__ import annotations

import itertools
import math
import pathlib
import statistics
from collections.abc import Iterator, Sequence

from report.results import Results

from .. import wording
from ..catalogue import KINDS, UNITS, sources
from ..experiments import EXPERIMENTS
from ..experiments.comparison import SMALL_PAGES
from ..lab import L1_BYTES, LAST_LEVEL_BYTES, NANOSECOND

from ..store import Run
from ..verdicts import IN_FAVOUR, Judgement, Verdict
from .latex import Latex, command, joined

Values = Iterator[tuple[str, str]]
OURS, PACKAGED = "slab", "mimalloc"
FEWEST_TELLING_FAULTS = 1000
# What may explain a difference in time, and its heading.
CAUSES = {"faults": "page faults", "l1d": "first level", "ll": "last level", "tlb": "TLB"}


def cause(results: Results, workload: str, spec: str, key: str) -> float:
    """Misses for each operation, or the page faults of a timed run. The memory pass writes more
    pages, so its faults are not those that cost the time."""
    if key != "faults":
        return results.figure(workload, spec, "cache", f"{key}_misses_per_op")
    runs = results.rows[workload, spec].stored["time"]["page_faults"].items()
    return statistics.median(each.amount() for each in runs)


def has(run: Run, experiment: str) -> bool:
    return not run.findings(experiment).untestable


def label(spec: str) -> str:
    """A further peer was run from a file that is named after it."""
    return pathlib.Path(spec).stem.replace("-", " ") if spec.endswith(".so") else spec


def of_experiments(run: Run) -> Values:
    """Each figure is offered in every unit, and the prose picks one."""
    for name in EXPERIMENTS:
        findings = run.findings(name)
        if findings.untestable:
            yield f"{name}/untestable", findings.untestable
        for key, text in findings.facts.items():
            yield f"{name}/{key}", text
        for key, figure in findings.figures.items():
            for unit in UNITS:
                yield f"{name}/{key}/{unit}", wording.with_interval(figure, unit)
    if any(each.quick for each in run.all_findings()):
        yield "quick", ""
    yield "own l1d", wording.number(L1_BYTES, "bytes")
    yield "own ll", wording.number(LAST_LEVEL_BYTES, "bytes")


def _tallies(stem: str, judgements: Sequence[Judgement]) -> Values:
    yield stem, str(sum(bool(each.measured) for each in judgements))
    for verdict in Verdict:
        names = [each.claim.name for each in judgements if each.verdict is verdict]
        yield f"{stem}/{verdict.value}", str(len(names))
        yield f"{stem}/{verdict.value}/names", wording.listed(names) or "none"


def of_claims(judgements: Sequence[Judgement]) -> Values:
    for each in judgements:
        claim = each.claim
        yield f"{claim.name}/name", claim.name
        yield f"{claim.name}/published", wording.published(claim)
        yield f"{claim.name}/tolerance", wording.tolerance(claim)
        yield f"{claim.name}/verdict", each.verdict.value
        yield f"{claim.name}/doubt", ", as its control passes too" * bool(each.control
                                                                          and each.reason)
        yield f"{claim.name}/measured", (wording.with_interval(each.measured, claim.unit)
                                         if each.measured else "(not measured)")
    for kind in KINDS:
        yield from _tallies(f"claims/{kind}", [each for each in judgements
                                               if each.claim.kind == kind])
    later = [each.later.verdict for each in judgements if each.later and each.verdict in IN_FAVOUR]
    if later:
        yield "later/held", str(len(later))
        yield "later/hold", str(sum(verdict in IN_FAVOUR for verdict in later))
        yield "later/changed", str(later.count(Verdict.CHANGED))


def of_further_peers(run: Run) -> Values:
    times: dict[str, dict[str, float]] = {}
    for experiment in EXPERIMENTS:
        for key, figure in run.findings(experiment).figures.items():
            if key.startswith("peer."):
                times.setdefault(key.removeprefix("peer."), {})[experiment] = figure.value
    yield "further peers", " ".join(
        f"{peer} takes from " + " to ".join(
            f"{own[name]:.2f} ({name})" for name in (pick(own, key=own.__getitem__)
                                                     for pick in (min, max)))
        + " of the packaged mimalloc's time." for peer, own in times.items())


def _of_machine(results: Results) -> Values:
    for key in ("cpu", "cores", "os", "compiler", "huge_pages"):
        yield key, results.machine.words.get(key, "unknown").strip()
    yield "confidence", wording.number(results.method.confidence or 0, "share")
    yield "date", results.created.partition("T")[0]
    yield "version", results.version
    yield "names", wording.listed(list(results.workloads))
    yield "peers", wording.listed([f"{label(each.spec)} {each.version}".strip()
                                   for each in results.allocators.values() if each.kind == "peer"])


def _of_huge_pages(results: Results) -> Values:
    with_them, without = (results.ratio("time", spec, PACKAGED) for spec in (OURS, SMALL_PAGES))
    yield "with", wording.with_interval(with_them, "ratio")
    yield "without", wording.with_interval(without, "ratio")
    yield "best", label(results.baseline)
    yield "over best", wording.with_interval(results.ratio("time", OURS, results.baseline), "ratio")
    if not with_them.is_below_one:
        yield "source", "it shows no gain over the packaged mimalloc"
        return
    share = 1 - math.log(without.value) / math.log(with_them.value)
    part = "all" if share >= 1 else "none" if share <= 0 else f"{share:.0%}"
    yield "source", f"huge pages account for {part} of its gain over the packaged mimalloc"


def of_traces(run: Run) -> Values:
    if has(run, "traces"):
        results = run.comparison("traces")
        for key, text in itertools.chain(_of_machine(results), _of_huge_pages(results)):
            yield f"traces/{key}", text


def _of_faults(results: Results) -> Values:
    """The time that slab loses without huge pages, over the page faults that it gains."""
    lost_ns = sum(results.figure(name, SMALL_PAGES, "time", "total_ns")
                  - results.figure(name, OURS, "time", "total_ns") for name in results.workloads)
    faults = sum(cause(results, name, SMALL_PAGES, "faults") - cause(results, name, OURS, "faults")
                 for name in results.workloads)
    if lost_ns > 0 and faults > FEWEST_TELLING_FAULTS:
        yield "cache/fault", wording.number(NANOSECOND * lost_ns / faults, "seconds")


def of_cache(run: Run) -> Values:
    """Among allocators whose times differ beyond noise, how often the faster has fewer of each."""
    if not has(run, "cache"):
        return
    results = run.comparison("cache")
    yield "cache/source", results.method.cache_source
    pairs = [(name, a, b) for name in results.workloads
             for a, b in itertools.permutations(results.allocators, 2)
             if results.ratio("time", a, b, name).is_below_one]
    agreeing = {key: sum(cause(results, name, a, key) < cause(results, name, b, key)
                         for name, a, b in pairs) for key in CAUSES}
    yield from _of_faults(results)
    yield "cache/pairs", str(len(pairs))
    yield from ((f"cache/{key}", str(count)) for key, count in agreeing.items())


def references() -> Latex:
    return joined(*(joined(command("bibitem", Latex(key)), f" {source.author}. ",
                           command("emph", source.title), f", {source.where}, {source.year}. ",
                           source.second_hand, Latex("\n"))
                    for key, source in sources().items()))
