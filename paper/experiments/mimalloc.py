"""mimalloc's published ratios to its rivals, on mimalloc-bench's own programs."""
from __future__ import annotations

import dataclasses

from mimalloc_bench import CPUS, ORIGINALS, Original
from programs import ALLOCLAB
from ratios import Cost, live_cost
from report.results import Ratio, Results

from ..catalogue import PaperError
from ..lab import (LATER_MIMALLOC, POOR, SLOW, Lab, Untestable, again, json_output, need_cpus,
                   output)
from ..store import Findings
from ..verdicts import LATER

RIVALS = ("tcmalloc", "jemalloc", "glibc")
SUITE = {original.name: original for original in ORIGINALS}
SCRATCH_ITERATIONS = 100  # a tenth of the suite's


def _program(lab: Lab, name: str) -> str:
    if not lab.given.mimalloc_bench:
        raise Untestable("It needs mimalloc-bench's built programs: PAPER='--mimalloc-bench DIR'.")
    if not (lab.given.mimalloc_bench / name).is_file():
        raise Untestable(f"The folder of mimalloc-bench's programs has no {name}.")
    lab.copy_in(lab.given.mimalloc_bench / name, name)
    return str(lab.folder / name)


@dataclasses.dataclass(frozen=True)
class Standing:
    """One program's runs on the allocators of the source, a control, and the further peers."""

    results: Results
    peers: dict[str, str]

    def costs(self, a: str, b: str) -> dict[str, Ratio]:
        cost: Cost = live_cost(self.results, a, b)
        if not (cost.time and cost.peak):
            raise PaperError(f"the results have no ratio of {a} to {b}")
        return {"time": cost.time, "rss": cost.peak}

    def rivals_over(self, base: str, prefix: str = "") -> dict[str, Ratio]:
        return {f"{prefix}{figure}.{rival}": ratio for rival in RIVALS
                for figure, ratio in self.costs(rival, base).items()}

    def figures(self) -> dict[str, Ratio]:
        later = self.peers.get(LATER_MIMALLOC)
        return {**self.rivals_over("mimalloc"), **(self.rivals_over(later, LATER) if later else {}),
                **{f"peer.{name}": self.costs(spec, "mimalloc")["time"]
                   for name, spec in self.peers.items()}}

    def fastest_rival(self, base: str) -> Ratio:
        return min((self.costs(rival, base)["time"] for rival in RIVALS),
                   key=lambda ratio: ratio.value)


def _run(lab: Lab, original: Original, rounds: int, *controls: str) -> Standing:
    name, *arguments = original.command.split()
    program, peers = _program(lab, name), lab.further_peers()
    return Standing(lab.compare(
        ("mimalloc", *RIVALS, *controls, *peers.values()), "time,memory", "--runs",
        lab.size(rounds, 1), "--live", "--no-replay",
        *(("--score", original.score) if original.score else ()), "--", program, *arguments), peers)


def _ranking(lab: Lab, original: Original, rounds: int) -> Findings:
    need_cpus(2)
    standing = _run(lab, original, rounds, "mimalloc")
    itself = standing.costs(again("mimalloc"), "mimalloc")["time"]
    return Findings(standing.figures(), controls={f"time.{rival}": itself for rival in RIVALS})


def alloc_test(lab: Lab) -> Findings:
    standing = _run(lab, SUITE["alloc-test 1"], 7, POOR)
    return Findings(standing.figures(), controls=standing.rivals_over(POOR))


def cfrac(lab: Lab) -> Findings:
    shorter = dataclasses.replace(SUITE["cfrac"], command="cfrac 4175764634412486014593803028771")
    standing = _run(lab, shorter, 9, SLOW)
    return Findings({**standing.figures(), "fastest_rival": standing.fastest_rival("mimalloc")},
                    controls={"fastest_rival": standing.fastest_rival(SLOW)})


def _scratch(lab: Lab, threads: int) -> Original:
    trace, program = lab.folder / "calls.trace", _program(lab, "cache-scratch")
    output(ALLOCLAB, "record", "-o", trace, "--", program, 1, SCRATCH_ITERATIONS, 1, 1, 1)
    if json_output(ALLOCLAB, "info", "--json", trace)["allocations"] < SCRATCH_ITERATIONS:
        raise Untestable("The compiler removed the allocations from this cache-scratch's loop.")
    return Original("", f"cache-scratch {threads} {SCRATCH_ITERATIONS} 1 2000000 {CPUS}", 0)


def cache_scratch(lab: Lab) -> Findings:
    standing, allocators = _run(lab, _scratch(lab, 1), 5), ("mimalloc", *RIVALS)
    spreads = (standing.costs(a, b)["time"] for a in allocators for b in allocators if a != b)
    return Findings({"spread": max(spreads, key=lambda ratio: ratio.value)})


def cache_scratch_threaded(lab: Lab) -> Findings:
    return _ranking(lab, _scratch(lab, CPUS), 9)


def larson(lab: Lab) -> Findings:
    return _ranking(lab, SUITE["larson-sized"], 7)


def alloc_test_threaded(lab: Lab) -> Findings:
    """Its runs are the longest, so it goes without the further peers."""
    lab.given = dataclasses.replace(lab.given, peers=())
    return _ranking(lab, SUITE["alloc-test N"], 5)


def xmalloc(lab: Lab) -> Findings:
    return _ranking(lab, SUITE["xmalloc-test"], 5)


def mstress(lab: Lab) -> Findings:
    return _ranking(lab, SUITE["mstress"], 9)


EXPERIMENTS = (alloc_test, cfrac, cache_scratch, larson, alloc_test_threaded, xmalloc,
               cache_scratch_threaded, mstress)
