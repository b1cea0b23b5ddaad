"""Measures `alloclab heap`: its speed, how it scales, and its prediction of Ruby's GC.compact.

    python3 scripts/bench/heap_analysis.py [--runs N] [PART...]

The exit status is 1 if a target is missed.
"""
import argparse
import dataclasses
import json
import pathlib
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence

from programs import ALLOCLAB

RUBY_HEAPS = pathlib.Path(__file__).resolve().parent / "ruby_heaps"
PREDICTABLE = ("tenth", "cache", "rdoc", "trees", "streams", "closures")
UNPREDICTABLE = ("identity",)  # its pins are not in the dump
RUBY_PAGE_BITS = 14

Command = Sequence[str | pathlib.Path]


@dataclasses.dataclass(frozen=True, order=True)
class Cost:
    seconds: float
    peak_mib: float


def run(*command: str | pathlib.Path) -> str:
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def cost_of(command: Command) -> Cost:
    """GNU time starts the command: a child of Python would inherit Python's peak RSS."""
    started = time.perf_counter()
    done = subprocess.run(["/usr/bin/time", "-f", "%M", *command], check=True, capture_output=True)
    return Cost(time.perf_counter() - started, int(done.stderr.split()[-1]) / 1024)


def best_costs(runs: int, *commands: Command) -> list[Cost]:
    """The commands take turns, and each keeps its fastest run."""
    rounds = [[cost_of(command) for command in commands] for _ in range(runs)]
    return [min(costs) for costs in zip(*rounds)]


def verdict(line: str, met: bool) -> bool:
    print(f"{line}: {'met' if met else 'MISSED'}", flush=True)
    return met


def dump_and_compact(name: str, folder: pathlib.Path) -> tuple[pathlib.Path, pathlib.Path]:
    before, after = folder / "before.json", folder / "after.json"
    run("ruby", RUBY_HEAPS / "dump_and_compact.rb", RUBY_HEAPS / f"{name}.rb", before, after)
    return before, after


def measure_raku(folder: pathlib.Path, runs: int) -> bool:
    path = folder / "empty.mvmheap"
    run("raku", f"--profile={path}", "-e", "1")
    summary = json.loads(run(ALLOCLAB, "heap", "--json", path, "summary"))
    first_path, retained = best_costs(runs, [ALLOCLAB, "heap", path, "path 400000"],
                                      [ALLOCLAB, "heap", path, "retained"])
    print(f"Raku snapshot of {summary['nodes']:,} nodes and {summary['references']:,} edges")
    print(f"  load and retained: {retained.seconds:.2f} s, {retained.peak_mib:.0f} MiB")
    return verdict(f"  load and path: {first_path.seconds:.2f} s, {first_path.peak_mib:.0f} MiB; "
                   "under 0.5 s and 100 MiB",
                   first_path.seconds < 0.5 and first_path.peak_mib < 100)


def measure_ruby(folder: pathlib.Path, runs: int) -> bool:
    path, _ = dump_and_compact("cache", folder)
    ours, ruby = best_costs(runs, [ALLOCLAB, "heap", path, "summary"],
                            ["ruby", "-rjson", "-e", "ARGF.each { JSON.parse(_1) }", path])
    print(f"Ruby dump of {path.stat().st_size / 2**20:.0f} MiB")
    ratio = ruby.seconds / ours.seconds
    return verdict(f"  load: {ours.seconds:.2f} s, against {ruby.seconds:.2f} s for JSON.parse: "
                   f"{ratio:.1f} times as fast; at least 5", ratio >= 5)


def ruby_heap_of(records: int, path: pathlib.Path) -> pathlib.Path:
    run("ruby", "-robjspace", "-e",
        f"$kept = Array.new({records}) {{ [_1.to_s, Object.new] }}; GC.start;"
        "File.open(ARGV[0], 'w') { ObjectSpace.dump_all(output: _1) }", path)
    return path


def measure_scaling(folder: pathlib.Path, runs: int) -> bool:
    paths = [ruby_heap_of(records, folder / f"{records}.json") for records in (50_000, 550_000)]
    commands: list[Command] = [[ALLOCLAB, "heap", path, "path 9000", "retained", "compact"]
                               for path in paths]
    small, large = best_costs(runs, *commands)
    sizes = [path.stat().st_size for path in paths]
    print(f"Ruby dumps of {sizes[0] / 2**20:.0f} and {sizes[1] / 2**20:.0f} MiB: load, path, "
          "retained and compact")
    growth = sizes[1] / sizes[0]
    slower, larger = large.seconds / small.seconds, large.peak_mib / small.peak_mib
    return verdict(f"  {growth:.1f} times the input: {slower:.1f} times the time "
                   f"({large.seconds:.2f} s), {larger:.1f} times the memory "
                   f"({large.peak_mib:.0f} MiB); at most a quarter more than the input",
                   max(slower, larger) <= 1.25 * growth)


def occupied_pages(path: pathlib.Path) -> int:
    objects = re.findall(rb'^{"address":"(\w+)", "type":"(?!NONE)', path.read_bytes(), re.M)
    return len({int(address, 16) >> RUBY_PAGE_BITS for address in objects})


def measure_compaction(folder: pathlib.Path, runs: int) -> bool:
    print("Occupied pages; the prediction sees only the dump from before GC.compact")
    print(f"  {'program':10}{'before':>8}{'pinned':>8}{'predicted':>11}{'real':>6}{'error':>8}")
    errors = {}
    for name in PREDICTABLE + UNPREDICTABLE:
        before, after = dump_and_compact(name, folder)
        answer = json.loads(run(ALLOCLAB, "heap", "--json", before, "compact"))
        real = occupied_pages(after)
        errors[name] = answer["pages_after"] / real - 1
        print(f"  {name:10}{answer['pages_before']:8}{answer['pinned_share']:8.1%}"
              f"{answer['pages_after']:11}{real:6}{errors[name]:+8.1%}", flush=True)
    return verdict(f"  within 5% on all but {', '.join(UNPREDICTABLE)}",
                   all(abs(errors[name]) <= 0.05 for name in PREDICTABLE))


PARTS: dict[str, Callable[[pathlib.Path, int], bool]] = {
    "raku": measure_raku, "ruby": measure_ruby, "scaling": measure_scaling,
    "compaction": measure_compaction}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=5, help="of each timed command (default 5)")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    arguments = parser.parse_args()
    if not set(arguments.parts) <= set(PARTS) or arguments.runs < 1:
        parser.error(f"the parts are {', '.join(PARTS)}, and --runs is at least 1")
    met = []
    for part in arguments.parts or PARTS:
        with tempfile.TemporaryDirectory() as folder:
            met.append(PARTS[part](pathlib.Path(folder), arguments.runs))
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
