#!/usr/bin/env python3
"""Measures what `alloclab record` costs on the six programs: slowdown, and bytes an event.

Plain and recorded runs alternate. The slowdown is the ratio of their median wall times, for the
whole command; the CPU figure adds up all processes, and so includes the work on the second core.
"""
import argparse
import dataclasses
import json
import pathlib
import resource
import statistics
import subprocess
import tempfile
import time
from collections.abc import Sequence

from programs import ALLOCLAB, ENVIRONMENT, PROGRAM_FOLDER, SIX_PROGRAMS, Program


@dataclasses.dataclass(frozen=True)
class Cost:
    """Seconds."""

    wall: float
    cpu: float


@dataclasses.dataclass(frozen=True)
class Row:
    """The figures of one program."""

    events: int
    plain_s: float
    slowdown: float
    cpu_ratio: float
    bytes_per_event: float
    info_events_per_s: float


def children_cpu() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def timed(command: Sequence[str]) -> tuple[Cost, bytes]:
    cpu, started = children_cpu(), time.perf_counter()
    done = subprocess.run(command, cwd=PROGRAM_FOLDER, env=ENVIRONMENT, capture_output=True)
    cost = Cost(time.perf_counter() - started, children_cpu() - cpu)
    if done.returncode != 0:
        raise SystemExit(f"{' '.join(command)} failed:\n{done.stderr.decode(errors='replace')}")
    return cost, done.stdout


def median_cost(costs: Sequence[Cost]) -> Cost:
    return Cost(statistics.median(cost.wall for cost in costs),
                statistics.median(cost.cpu for cost in costs))


def measure(program: Program, rounds: int, trace: pathlib.Path) -> Row:
    record = (str(ALLOCLAB), "record", "-o", str(trace), "--", *program.command)
    plain_costs, recorded_costs = [], []
    for _ in range(rounds):
        trace.unlink(missing_ok=True)
        plain_costs.append(timed(program.command)[0])
        recorded_costs.append(timed(record)[0])
    plain, recorded = median_cost(plain_costs), median_cost(recorded_costs)
    reading, printed = timed((str(ALLOCLAB), "info", "--json", str(trace)))
    info = json.loads(printed)
    if not info["complete"]:
        raise SystemExit(f"the trace of {program.name} was cut short")
    return Row(info["events"], plain.wall, recorded.wall / plain.wall, recorded.cpu / plain.cpu,
               trace.stat().st_size / info["events"], info["events"] / reading.wall)


def print_row(name: str, events: str, plain: str, rows: Sequence[Row]) -> None:
    mean = statistics.geometric_mean
    print(f"| {name} | {events} | {plain} | {mean(row.slowdown for row in rows):.2f} "
          f"| {mean(row.cpu_ratio for row in rows):.2f} "
          f"| {mean(row.bytes_per_event for row in rows):.3f} "
          f"| {mean(row.info_events_per_s for row in rows) / 1e6:.0f} |", flush=True)


def main() -> None:
    names = [program.name for program in SIX_PROGRAMS]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5, help="runs of each kind (default 5)")
    parser.add_argument("--only", action="append", choices=names, help="may be repeated")
    options = parser.parse_args()
    if options.rounds < 1:
        parser.error("--rounds must be at least 1")
    print("| program | events | plain, s | slowdown | CPU time | bytes an event "
          "| `info`, M events/s |\n|---|--:|--:|--:|--:|--:|--:|")
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for program in SIX_PROGRAMS:
            if program.name in (options.only or names):
                row = measure(program, options.rounds, pathlib.Path(folder) / "program.trace")
                print_row(program.name, f"{row.events:,}", f"{row.plain_s:.2f}", [row])
                rows.append(row)
    print_row("geometric mean", "", "", rows)


if __name__ == "__main__":
    main()
