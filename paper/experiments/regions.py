"""Berger and others on custom allocators: `fsa` stands for per-class pools, `arena` for regions."""
from measuring import Word, record
from programs import ALLOCLAB, PROGRAM_FOLDER, SIX_PROGRAMS, Program
from report.results import Ratio
from services import PYTHON

from ..lab import PROBES, SCRIPTS, SLOW, Lab, exact, json_output, memory, need_programs, ratio
from ..store import Findings, Row

# Debian's mallocs do not ask for huge pages, whose gain is not the one in question.
POOLS, REGIONS = "fsa:huge-pages=off", "arena:huge-pages=off"
POOLED_PROGRAMS = ("lua", "perl")  # the two that spend most of their time allocating
HEAPS = ("fresh", "holes", "packed")
LAP = 7  # phases, in which the probe goes through all its lengths of list
MANAGERS = ("regions", "mimalloc", "glibc")
JOBS = {"compiler": "CPython compiles a module", "database": "SQLite runs a statement",
        "server": "a Python service answers a request"}
BLOCKS_IN_CONTROL = 16


def pools(lab: Lab) -> Findings:
    """Whole programs, as in the source."""
    programs = [each for each in SIX_PROGRAMS if each.name in POOLED_PROGRAMS[:lab.size(2, 1)]]
    need_programs(each.command[0] for each in programs)
    runs = {each.name: lab.compare(("mimalloc", POOLS, SLOW), "time", *lab.rounds(20), "--live",
                                   "--no-replay", "--", *each.command, cwd=PROGRAM_FOLDER)
            for each in programs}

    def over(base: str) -> dict[str, Ratio]:
        return {name: run.ratio("time", POOLS, base, run.first_workload)
                for name, run in runs.items()}

    def best(ratios: dict[str, Ratio]) -> dict[str, Ratio]:
        return {"best_ratio": min(ratios.values(), key=lambda each: each.value)}

    return Findings({**over("mimalloc"), **best(over("mimalloc"))},
                    facts={"programs": " and ".join(runs)}, controls=best(over(SLOW)))


def _phases(manager: str, heap: str, phases: int) -> tuple[tuple[Word, ...], tuple[Word, ...]]:
    """What the probe runs under, and its command. Regions lie beside a littered mimalloc."""
    return ((ALLOCLAB, "exec", "-a", "glibc" if manager == "glibc" else "mimalloc", "--"),
            (PROBES / "phases", REGIONS if manager == "regions" else "malloc", heap, phases))


def regions(lab: Lab) -> Findings:
    def ns_per_node(case: tuple[str, ...]) -> float:
        under, command = _phases(case[0], case[1], LAP * lab.size(5, 1))
        printed = json_output(*under, *command)
        return float(printed["ns"] / printed["nodes"])

    def misses_per_node(manager: str, heap: str) -> float:
        under, command = _phases(manager, heap, LAP)
        ((_, misses),) = lab.simulated_misses(*command, under=under)
        return float(misses / json_output(*command)["nodes"])

    shown = [(manager, heap) for heap in HEAPS[:2] for manager in MANAGERS]
    times = lab.in_rounds([*shown, *((manager, "packed") for manager in MANAGERS[:2]),
                           *((manager, "fresh", "again") for manager in MANAGERS[1:])],
                          ns_per_node, rounds=25)
    gains = {heap: [a / b for a, b in zip(times["regions", heap], times["mimalloc", heap])]
             for heap in HEAPS}
    rows: list[Row] = [
        {"manager": manager, "heap": heap, "misses": misses_per_node(manager, heap),
         "time": vars(ratio(times[manager, heap], times["regions", "fresh"]))}
        for manager, heap in shown]
    return Findings(
        {"fragmented_ratio": ratio(gains["holes"], gains["fresh"]),
         **{f"{each}_ratio": ratio(times["regions", "fresh"], times[each, "fresh"])
            for each in MANAGERS[1:]},
         **{f"{row['manager']}_{row['heap']}_misses": Ratio(row["misses"]) for row in rows}}, rows,
        controls={"fragmented_ratio": ratio(gains["packed"], gains["fresh"]),
                  **{f"{each}_ratio": ratio(times[each, "fresh", "again"], times[each, "fresh"])
                     for each in MANAGERS[1:]}})


def region_memory(lab: Lab) -> Findings:
    whole, singly = (f"requests:requests={lab.size('3k', 300)}:bulk={bulk}"
                     for bulk in ("on", "off"))
    results = lab.compare(("mimalloc", REGIONS), "memory", whole, singly)
    with_regions, with_malloc = (memory(results, spec, "peak_rss_bytes", workload)
                                 for spec, workload in ((REGIONS, whole), ("mimalloc", singly)))
    return Findings(
        exact(peak_ratio=with_regions / with_malloc, regions_bytes=with_regions,
              malloc_bytes=with_malloc))


def region_drag(lab: Lab) -> Findings:
    """The source's cause, on real traces: a region cannot free the blocks that die early."""
    traces = record((Program(kind, (PYTHON, str(SCRIPTS / "jobs.py"), kind, lab.size("100", "1")))
                     for kind in JOBS), lab.folder)

    def simulated(most_blocks: int) -> list[Row]:
        printed = (json_output(PROBES / "drag", trace, most_blocks) for trace in traces)
        return [{"job": job, **each, "ratio": each["held_bytes"] / each["live_bytes"]}
                for job, each in zip(JOBS.values(), printed)]

    def extremes(rows: list[Row]) -> dict[str, Ratio]:
        return exact(min_ratio=min(row["ratio"] for row in rows),
                     max_ratio=max(row["ratio"] for row in rows))

    rows = simulated(0)
    return Findings(extremes(rows), rows, controls=extremes(simulated(BLOCKS_IN_CONTROL)))


EXPERIMENTS = (pools, regions, region_memory, region_drag)
