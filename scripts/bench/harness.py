#!/usr/bin/env python3
"""Measures the measuring: the loop's own cost, the honesty of intervals, and scaling."""
import argparse
import itertools
import pathlib
import subprocess
import time

from measuring import MIB, Ratio, Results, compare, fresh_folder, print_table, record
from programs import ALLOCLAB, SIX_PROGRAMS

LIVE_BLOCKS = 100_000


def loop_cost(folder: pathlib.Path) -> None:
    traces = record(SIX_PROGRAMS, folder / "traces")
    results = compare(folder / "loop", ["mimalloc", "null"], "time", "--runs", 15, *traces)
    rows = [(name, f"{results.figure(name, 'null', 'time', 'ns_per_op'):.1f}", ratio)
            for name, ratio in results.time_ratios("null", "mimalloc").items()]
    print_table(["trace", "null, ns an event", "null / mimalloc"],
                [*rows, ("geometric mean", "", results.time_ratio("null", "mimalloc"))])


def called_different(ratios: list[Ratio]) -> str:
    return f"{sum(ratio.excludes_one() for ratio in ratios)} of {len(ratios)}"


def self_comparison(folder: pathlib.Path, copies: int) -> None:
    """Copies of one allocator. Only pairs that share no run are independent of each other."""
    traces = record(SIX_PROGRAMS, folder / "traces")
    rows = []
    for rounds in (5, 12):
        results = compare(folder / f"self-{rounds}", ["mimalloc"] * copies, "time",
                          "--runs", rounds, *traces, "larson:generations=2", "mstress")
        ratios = [ratio for a, b in zip(results.allocators[::2], results.allocators[1::2])
                  for ratio in results.time_ratios(a, b).values()]
        errors = sorted(abs(ratio.value - 1) for ratio in ratios)
        every = [ratio for a, b in itertools.combinations(results.allocators, 2)
                 for ratio in results.time_ratios(a, b).values()]
        rows.append((rounds, called_different(ratios), called_different(every),
                     f"{errors[len(errors) // 2]:.1%}", f"{errors[-1]:.1%}"))
    print_table(["rounds", "called different: pairs that share no run", "all pairs",
                 "median error", "worst error"], rows)


def write_churn(trace: pathlib.Path, events: int) -> None:
    """A fixed number of live blocks, each replaced in turn."""
    fill = "".join(f"malloc b{i} {16 + i * 37 % 500}\n" for i in range(LIVE_BLOCKS))
    order = [i * 7919 % LIVE_BLOCKS for i in range(LIVE_BLOCKS)]
    lap = "".join(f"free b{i}\nmalloc b{i} {16 + i * 37 % 500}\n" for i in order).encode()
    with subprocess.Popen([ALLOCLAB, "import", "-", "-o", trace], stdin=subprocess.PIPE,
                          stdout=subprocess.DEVNULL) as importer:
        assert importer.stdin
        importer.stdin.write(f"alloclab-trace 1\n{fill}".encode())
        for _ in range(events // (2 * LIVE_BLOCKS)):
            importer.stdin.write(lap)
    if importer.returncode:
        raise SystemExit(f"could not write {trace}")


def scaling_row(folder: pathlib.Path, events: int) -> tuple[object, ...]:
    trace, output = folder / f"churn-{events}.trace", folder / f"scaling-{events}"
    if not trace.exists():
        write_churn(trace, events)
    started = time.perf_counter()
    # A process is charged with the RSS of the one that started it, so a small one stands between.
    done = subprocess.run(["/usr/bin/time", "-f", "%M", ALLOCLAB, "compare", "--no-report",
                           "--overwrite", "-o", output, "-a", "mimalloc", "-m", "time,memory",
                           "--runs", "3", "--repeats", "1", trace],
                          check=True, capture_output=True, text=True)
    seconds = time.perf_counter() - started
    results = Results(output)
    name = results.workloads[0]
    return (f"{events:,}", f"{seconds:.1f}", f"{int(done.stderr.split()[-1]) / 1024:.1f}",
            f"{results.figure(name, 'mimalloc', 'memory', 'baseline_rss_bytes') / MIB:.1f}",
            f"{results.figure(name, 'mimalloc', 'time', 'ns_per_op'):.1f}")


def scaling(folder: pathlib.Path) -> None:
    print_table(["events", "whole command, s", "its peak RSS, MiB", "worker's baseline, MiB",
                 "ns an event"], [scaling_row(folder, events) for events in (10**7, 10**8)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["loop", "self", "scaling"])
    parser.add_argument("--copies", type=int, default=10, help="of mimalloc, to compare in pairs")
    parser.add_argument("--folder", type=pathlib.Path, help="go on in an earlier run's folder")
    options = parser.parse_args()
    folder = options.folder.resolve() if options.folder else fresh_folder("harness")
    if options.only in (None, "loop"):
        loop_cost(folder)
    if options.only in (None, "self"):
        self_comparison(folder, options.copies)
    if options.only in (None, "scaling"):
        scaling(folder)


if __name__ == "__main__":
    main()
