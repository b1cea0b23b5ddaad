#!/usr/bin/env python3
"""`make bench`: measures the backends against their targets, as ratios to mimalloc."""
import argparse
import dataclasses
import pathlib
import statistics
from collections.abc import Callable, Iterator

from measuring import (MIB, Ratio, Results, Word, compare, fresh_folder, geometric_mean, nearby,
                       print_table, record)
from more_programs import further_programs, held_out_programs
from programs import PROGRAM_FOLDER, SIX_PROGRAMS, Program

PEERS = ("mimalloc", "glibc", "jemalloc", "tcmalloc")
BACKENDS = ("slab", "arena", "fsa", "nursery")
THREADED = ("larson", "xmalloc", "mstress", "threadtest", "cache-scratch", "malloc-large")
ROUNDS = 15  # where runs are so long that a budget would allow too few for a narrow interval
OTHER_SEEDS = range(2, 9)
PEAK = ("memory", "peak_rss_bytes")
ALLOCATE = ("latency", "calls", "allocate")


@dataclasses.dataclass(frozen=True)
class Target:
    """A measured ratio, and the most that it may be."""

    backend: str
    work: str
    measured: Ratio
    limit: float | None
    where: str = ""

    def verdict(self) -> str:
        if self.limit is None:
            return ""
        verdict = "met" if self.measured.value <= self.limit else "MISSED"
        low, high = self.measured.low, self.measured.high
        is_close = low is not None and high is not None and low <= self.limit <= high
        return f"{verdict}, within noise" if is_close else verdict


@dataclasses.dataclass(frozen=True)
class Bench:
    """Where results go, and how long each workload is timed."""

    folder: pathlib.Path
    budget: str

    def compare(self, name: str, allocators: tuple[str, ...], metrics: str, *arguments: Word,
                **options: pathlib.Path) -> Results:
        return compare(self.folder / name, allocators, metrics, "--budget", self.budget,
                       *arguments, **options)

    def traces(self, programs: tuple[Program, ...] = SIX_PROGRAMS) -> list[pathlib.Path]:
        return record(programs, self.folder / "traces")


def duration(ns: float) -> str:
    return f"{ns / 1e6:.1f} ms" if ns >= 1e6 else f"{ns / 1e3:.1f} us"


def worst(work: str, ratios: dict[str, Ratio], limit: float | None) -> Target:
    name = max(ratios, key=lambda each: ratios[each].value)
    return Target("slab", f"{work}, worst", ratios[name], limit, name)


def print_against_mimalloc(title: str, results: Results) -> None:
    """A column for each allocator; each cell is its time, then its peak RSS, over mimalloc's."""
    others = [each for each in results.allocators if each != "mimalloc"]
    peaks = {each: results.peak_ratios(each, "mimalloc") for each in others}
    rows = [[name, *(f"{results.time_ratio(each, 'mimalloc', name).value:.2f} / {peaks[each][name]}"
                     for each in others)] for name in results.workloads]
    rows.append(["geometric mean", *(
        f"{results.time_ratio(each, 'mimalloc').value:.2f} / {geometric_mean(peaks[each].values())}"
        for each in others)])
    print(f"{title}: time / peak RSS, as ratios to mimalloc\n")
    print_table(["workload", *others], rows)


def time_and_rss(work: str, results: Results, limits: tuple[float, ...]) -> Iterator[Target]:
    peaks = results.peak_ratios("slab", "mimalloc")
    yield Target("slab", f"{work}, time", results.time_ratio("slab", "mimalloc"), limits[0])
    yield worst(f"{work}, time", results.time_ratios("slab", "mimalloc"), limits[1])
    yield Target("slab", f"{work}, peak RSS", geometric_mean(peaks.values()), limits[2])
    yield worst(f"{work}, peak RSS", peaks, limits[3])


def six_traces(bench: Bench) -> Iterator[Target]:
    results = bench.compare("traces-all", PEERS + BACKENDS, "time,memory", "--runs", ROUNDS,
                            *bench.traces())
    print_against_mimalloc("The six traces", results)
    yield from time_and_rss("six traces", results, (0.80, 1.0, 1.0, 1.1))
    small = bench.compare("small-pages", ("mimalloc", "slab"), "time", "--huge-pages", "off",
                          *bench.traces())
    yield Target("slab", "six traces, huge pages off, time", small.time_ratio("slab", "mimalloc"),
                 0.95)
    tails = bench.compare("latency", ("mimalloc", "slab"), "latency", *bench.traces())
    for label, key, limit in (("p99.9", "p999_ns", 1.0), ("maximum", "max_ns", None)):
        ratios = tails.figure_ratios("slab", "mimalloc", *ALLOCATE, key)
        longest = max(tails.figure(name, "slab", *ALLOCATE, key) for name in tails.workloads)
        yield Target("slab", f"six traces, {label} allocation latency",
                     geometric_mean(ratios.values()), limit, f"at most {duration(longest)}")
    for label, call, one_in in (("p99.999 allocation", "allocate", 100_000),
                                ("p99.9 free", "free", 1000)):
        ratios = tails.tail_ratios("slab", "mimalloc", call, one_in)
        yield Target("slab", f"six traces, {label} latency", geometric_mean(ratios.values()), None)


def cold_starts(bench: Bench) -> Iterator[Target]:
    """A virtual machine may hand free huge pages to its host, and they are slow to get back."""
    small = "slab:huge-pages=off"
    results = bench.compare("cold", ("mimalloc", "slab", small), "time", "--runs", 5,
                            "--idle", "4s", *bench.traces())
    for allocator, work in (("slab", ""), (small, " with huge-pages=off")):
        yield Target("slab", f"six traces after 4 s idle{work}, time",
                     results.time_ratio(allocator, "mimalloc"), None)


def threaded(bench: Bench) -> Iterator[Target]:
    results = bench.compare("threaded", PEERS + ("slab",), "time,memory", "--runs", ROUNDS,
                            "--repeats", 15, *(f"{name}:threads=2" for name in THREADED))
    print_against_mimalloc("Two threads", results)
    yield from time_and_rss("two threads", results, (0.95, 1.15, 1.1, 1.1))


def fragmentation(bench: Bench) -> Iterator[Target]:
    """The seed moves each allocator's figure by about as much as the leanest two differ."""
    compacting = "slab:compact=two-finger"
    results = bench.compare("fragment", PEERS + ("slab", compacting), "memory", "--repeats", 1,
                            "fragment", *(f"fragment:seed={seed}" for seed in OTHER_SEEDS))

    def trimmed(workload: str, allocator: str) -> float:
        return results.figure(workload, allocator, "memory", "trimmed_rss_bytes")

    held = {each: trimmed("fragment", each) / MIB for each in results.allocators}
    print("fragment: MiB after a trim, and at the peak\n")
    print_table(["allocator", "trimmed", "peak"],
                [(each, f"{mib:.1f}", f"{results.figure('fragment', each, *PEAK) / MIB:.1f}")
                 for each, mib in held.items()])
    first, *others = (Ratio(trimmed(name, "slab") / min(trimmed(name, peer) for peer in PEERS))
                      for name in results.workloads)
    work = "fragment, RSS after trim, to the leanest peer's"
    yield Target("slab", work, first, 1.0, min(PEERS, key=held.__getitem__))
    values = [ratio.value for ratio in others]
    yield Target("slab", f"the same, with {len(others)} other seeds", geometric_mean(others), 1.0,
                 f"from {min(values):.3f} to {max(values):.3f}")
    live = results.figure("fragment", compacting, "memory", "final_live_bytes")
    yield Target("slab", "fragment, RSS after compacting, to live bytes",
                 Ratio(trimmed("fragment", compacting) / live), 1.15)


def own_jobs(bench: Bench) -> Iterator[Target]:
    for backend, workloads, limit in (("arena", ("requests", "ptr-table"), 0.7),
                                      ("fsa", ("small-sized",), 0.8),
                                      ("nursery", ("generational:survival=5%",), 0.7)):
        results = bench.compare(backend, ("mimalloc", backend), "time,memory", *workloads)
        peaks = results.peak_ratios(backend, "mimalloc")
        for name, ratio in results.time_ratios(backend, "mimalloc").items():
            yield Target(backend, f"{name}, time", ratio, limit, f"peak RSS {peaks[name]}")


def live(bench: Bench, title: str, programs: tuple[Program, ...]) -> Iterator[Target]:
    """Each program both replayed and run whole, which also shows how well a replay predicts."""
    rows, times, peaks = [], [], []
    for program in programs:
        results = bench.compare(f"live-{program.name}", ("mimalloc", "glibc", "slab"),
                                "time,memory", "--runs", ROUNDS, "--live", "--", *program.command,
                                cwd=PROGRAM_FOLDER)
        replayed, whole = results.workloads
        times.append(results.time_ratio("slab", "mimalloc", whole))
        peaks.append(results.peak_ratios("slab", "mimalloc")[whole])
        gaps = [(results.figure(name, other, *PEAK) - results.figure(name, "mimalloc", *PEAK)) / MIB
                for other in ("slab", "glibc") for name in (replayed, whole)]
        rows.append([program.name, times[-1], peaks[-1], *(f"{gap:+.1f}" for gap in gaps)])
    print(f"{title}, run whole; then peak RSS less mimalloc's in MiB, replayed and run whole\n")
    print_table(["program", "slab time", "slab peak RSS", "slab replayed", "slab whole",
                 "glibc replayed", "glibc whole"], rows)
    for label, ratios in (("time", times), ("peak RSS", peaks)):
        yield Target("slab", f"{title.lower()} run whole, {label}",
                     Ratio(statistics.geometric_mean(ratio.value for ratio in ratios)), None)


def further(bench: Bench) -> Iterator[Target]:
    results = bench.compare("further", PEERS + ("slab",), "time,memory",
                            *bench.traces(further_programs(bench.folder)))
    print_against_mimalloc("Four further traces", results)
    yield from time_and_rss("further traces", results, (0.80, 1.0, 1.0, 1.1))


def held_out(bench: Bench) -> Iterator[Target]:
    programs = held_out_programs(bench.folder)
    results = bench.compare("held-out", PEERS + ("slab",), "time,memory", "--runs", ROUNDS,
                            *bench.traces(programs))
    print_against_mimalloc("Held-out programs", results)
    yield from time_and_rss("held-out traces", results, (0.80, 1.0, 1.0, 1.1))
    yield from live(bench, "Held-out programs", programs)


def suite(bench: Bench) -> Iterator[Target]:
    """The default suite on every allocator. It has no target, and shows where each one loses."""
    for threads in (1, 2):
        results = bench.compare(f"suite-{threads}", PEERS + BACKENDS, "time,memory", "--runs", 5,
                                "--repeats", 1, "--sweep", f"threads={threads}")
        print_against_mimalloc(f"The synthetic suite at threads={threads}", results)
        yield Target("slab", f"synthetic suite at threads={threads}, time",
                     results.time_ratio("slab", "mimalloc"), None)


PARTS: dict[str, Callable[[Bench], Iterator[Target]]] = {
    "traces": six_traces,
    "cold": cold_starts,
    "further": further,
    "threaded": threaded,
    "fragment": fragmentation,
    "jobs": own_jobs,
    "live": lambda bench: live(bench, "Six programs", SIX_PROGRAMS),
    "held-out": held_out,
    "suite": suite,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=list(PARTS), action="append", help="may be repeated")
    parser.add_argument("--budget", default="6s", help="for timing each workload (default: 6s)")
    parser.add_argument("--folder", type=pathlib.Path, help="go on in an earlier run's folder")
    options = parser.parse_args()
    bench = Bench(options.folder.resolve() if options.folder else fresh_folder("bench"),
                  options.budget)
    targets = [target for name in options.only or PARTS for target in PARTS[name](bench)]
    print("Targets, as ratios to mimalloc with 95% intervals; geometric means unless 'worst'\n")
    print_table(["backend", "work", "target", "measured", "verdict", "note"],
                [(each.backend, each.work, f"{each.limit:.2f}" if each.limit else "", each.measured,
                  each.verdict(), each.where) for each in targets])
    print(f"The results are in {nearby(bench.folder)}; 'alloclab report' draws any folder there.")


if __name__ == "__main__":
    main()
