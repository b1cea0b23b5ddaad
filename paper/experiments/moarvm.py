"""Worthington's posts: on Debian's Rakudo, and on our frames, collector, `nursery` and `fsa`."""
from typing import Any

from measuring import MIB
from report.results import Ratio

from ..catalogue import inputs
from ..lab import (NANOSECOND, PROBES, SCRIPTS, Lab, again, ask_heap, counter, counters, exact,
                   json_output, memory, need_cpus, output, ratio, typical)
from ..store import Findings
from .arithmetic import escape_shares

STACK, HEAP, COUNTED = (f"managed:preset=moarvm:frames={design}"
                        for design in ("stack", "heap", "counted"))
PERCENT = "managed:preset=moarvm"
FIXED = f"{PERCENT}:trigger=fixed:promoted=30m"
NO_INLINING = {"MVM_SPESH_INLINE_DISABLE": "1"}
CALLERS: dict[str, tuple[str, str, dict[str, str]]] = {
    "perl": ("perl", "calls.pl", {}), "nqp": ("nqp", "calls.nqp", NO_INLINING),
    "unoptimised": ("nqp", "calls.nqp", {"MVM_SPESH_DISABLE": "1"}),
    "rakudo": ("raku", "calls.raku", NO_INLINING), "again": ("raku", "calls.raku", NO_INLINING),
    "inlined": ("raku", "calls.raku", {})}
LEAKING = "for ^20 { EVAL 'my class ABC { }' }"  # the post's program


def call_cost(lab: Lab) -> Findings:
    """Each script times its own loop, and the time is scaled to the published number of calls."""
    calls = lab.size(2_000_000, 200_000)

    def seconds(caller: str) -> float:
        program, script, variables = CALLERS[caller]
        scale = NANOSECOND * inputs("moarvm")["calls"] / calls
        return float(scale * int(output(program, SCRIPTS / script, calls, variables=variables)))

    times = lab.in_rounds(CALLERS, seconds, 5)

    def ratios(**pairs: tuple[str, str]) -> dict[str, Ratio]:
        return {f"{name}_ratio": ratio(times[a], times[b]) for name, (a, b) in pairs.items()}

    return Findings(
        {**{f"{name}_seconds": typical(samples) for name, samples in times.items()},
         **ratios(nqp=("nqp", "perl"), rakudo=("rakudo", "perl"), inlining=("inlined", "rakudo"))},
        [{"caller": name, "seconds": samples} for name, samples in times.items()],
        controls=ratios(nqp=("unoptimised", "perl"), rakudo=("inlined", "perl"),
                        inlining=("again", "rakudo")))


def _rank(top: dict[str, Any], name: str) -> int:
    return [row["type"] for row in top["top"]].index(name) + 1


def _snapshot(lab: Lab, runtime: str, program: str, *queries: str) -> list[Any]:
    """The answers are about the snapshot that is taken as the program ends."""
    dump = lab.folder / "program.mvmheap"
    output(runtime, f"--profile={dump}", "-e", program)
    answers = ask_heap(dump, *queries)
    dump.unlink()
    return answers


def rakudo_census(lab: Lab) -> Findings:
    summary, by_count, by_size, classes, *found = _snapshot(
        lab, "raku", LEAKING, "summary", "top by count limit all", "top by size limit all",
        "find 1 stables type=ABC", "find 1 frames", "find 1 type=BOOTInt", "find 1 type=BOOTCode")
    frame, integer, code = (node["bytes"] - node["unmanaged_bytes"]
                            for each in found for node in each["objects"])
    totals = ("bytes", "objects", "type_objects", "frames", "nodes", "references")
    return Findings(
        exact(**{f"eval_{key}": summary[key] for key in totals}, leaked_classes=classes["count"],
              frame_bytes=frame, int_bytes=integer, code_bytes=code,
              extra_stables=summary["stables"] - summary["type_objects"],
              int_rank=_rank(by_count, "BOOTInt"), array_rank=_rank(by_size, "NQPArray")),
        facts={"version": output("raku", "-e", "print $*RAKU.compiler.version")})


def frames(lab: Lab) -> Findings:
    shares, calls = escape_shares(), lab.size(1_000_000, 40_000)
    specs = {name: f"frames:calls={calls}:escape={share:.6f}" for name, share in shares.items()}
    results = lab.compare((STACK, HEAP, COUNTED, COUNTED), "time", *lab.rounds(7), *specs.values())
    rows = [{"program": name, "escape": shares[name],
             **{design: results.figure(spec, allocator, "time", "total_ns") / calls
                for design, allocator in (("stack", STACK), ("heap", HEAP), ("counted", COUNTED))}}
            for name, spec in specs.items()]
    most = specs[max(shares, key=shares.__getitem__)]
    tallies = {f"{outcome}_{design}": sum(each.is_below_one
                                          for each in results.ratios("time", *pair).values())
               for design, rival in (("heap", HEAP), ("counted", COUNTED))
               for outcome, pair in (("wins_over", (STACK, rival)), ("losses_to", (rival, STACK)))}
    return Findings(
        {"counted_ratio": results.ratio("time", STACK, COUNTED),
         "worst_counted_ratio": results.ratio("time", STACK, COUNTED, most),
         "worst_heap_ratio": results.ratio("time", STACK, HEAP, most),
         **exact(rates=len(rows), **tallies)}, rows,
        controls={"counted_ratio": results.ratio("time", again(COUNTED), COUNTED),
                  "worst_counted_ratio": results.ratio("time", again(COUNTED), COUNTED, most)})


def closure_roots(lab: Lab) -> Findings:
    """Every closure that the calls make is kept."""
    calls = lab.size(5_000_000, 2_000_000)
    runs = lab.single_runs((STACK, COUNTED, STACK),
                           f"frames:calls={calls}:boxes=2:escape=0.1:kept={calls // 5}", rounds=3)
    stack, counted, stack_again = (counters(runs, spec, "young_pause_ns")
                                   for spec in (STACK, COUNTED, again(STACK)))
    closures = counter(runs[0], COUNTED, "closures")
    stack_roots, counted_roots = (counter(runs[0], spec, "peak_remembered_objects")
                                  for spec in (STACK, COUNTED))
    return Findings({"pause_ratio": ratio(counted, stack),
                     **exact(roots_per_closure=counted_roots / closures, closures=closures)},
                    controls={"pause_ratio": ratio(stack_again, stack),
                              **exact(roots_per_closure=stack_roots / closures)})


def threshold(lab: Lab) -> Findings:
    size, specs = lab.size(512, 64) * MIB, {"percent": PERCENT, "fixed": FIXED, "again": FIXED}
    grown = lab.in_rounds(
        specs, lambda rule: dict(json_output(PROBES / "growing_heap", specs[rule], size)), 5)
    pauses = {rule: [each["full_pause_ns"] for each in runs] for rule, runs in grown.items()}
    steady = lab.compare((PERCENT, FIXED, FIXED), "time", "--runs", 1,
                         f"cache-churn:entries=50k:churn=50%:requests={lab.size('3m', '1m')}")
    percent, fixed, fixed_again = (counter(steady, each, "peak_heap_bytes")
                                   for each in steady.allocators)
    return Findings(
        {"growing_ratio": ratio(pauses["percent"], pauses["fixed"]),
         **exact(heap_bytes=size, ceiling_ratio=percent / fixed,
                 **{f"{rule}_fulls": runs[0]["full_collections"] for rule, runs in grown.items()})},
        [{"rule": rule, "full_pause_ns": samples} for rule, samples in pauses.items()],
        controls={"growing_ratio": ratio(pauses["again"], pauses["fixed"]),
                  **exact(ceiling_ratio=fixed_again / fixed)})


def semispace(lab: Lab) -> Findings:
    """The program ends before its first collection."""
    specs = [f"nursery:preset=moarvm-2016:second-space={when}" for when in ("eager", "lazy")]
    results = lab.compare((*specs, specs[0]), "time,memory", "--runs", 1,
                          "generational:objects=20k")
    eager, lazy, eager_again = (counter(results, spec, "semispace_requested_bytes")
                                for spec in results.allocators)
    eager_peak, lazy_peak = (memory(results, spec, "peak_rss_bytes") for spec in specs)
    return Findings(exact(requested_saving_bytes=eager - lazy,
                          resident_share=(eager_peak - lazy_peak) / (eager - lazy)),
                    controls=exact(requested_saving_bytes=eager - eager_again))


def contention(lab: Lab) -> Findings:
    """Every thread does the same work, so two should take as long as one. On a machine whose CPUs
    share a core they do not, which mimalloc's slowdown takes out."""
    need_cpus(2)
    old, new = "fsa:preset=moarvm-2016", "fsa:preset=moarvm-2017"
    one, two = (f"small-sized:calls={lab.size('500k', '20k')}:threads={count}" for count in (1, 2))
    results = lab.compare((old, new, "mimalloc", old), "time", *lab.rounds(7), one, two)

    def over_mimalloc(workload: str, spec: str) -> list[float]:
        ours, theirs = (results.rows[workload, each].stored["time"]["samples_ns"].items()
                        for each in (spec, "mimalloc"))
        return [a.number() / b.number() for a, b in zip(ours, theirs)]

    def slowdown(spec: str) -> Ratio:
        return ratio(over_mimalloc(two, spec), over_mimalloc(one, spec))

    return Findings(
        {"slowdown_ratio": slowdown(old), "lists_ratio": results.ratio("time", new, old, two)},
        controls={"slowdown_ratio": slowdown(new),
                  "lists_ratio": results.ratio("time", again(old), old, two)})


EXPERIMENTS = (call_cost, rakudo_census, frames, closure_roots, threshold, semispace, contention)
