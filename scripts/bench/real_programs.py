"""Real programs: replayed warm and cold, call by call, and run whole."""
from __future__ import annotations

from collections.abc import Iterator, Sequence

from bench import BACKENDS, Bench
from blocks import Block, phrase, table
from more_programs import HELD_OUT_PROGRAMS, further_programs
from programs import PROGRAM_FOLDER, SIX_PROGRAMS, Program
from ratios import (MEAN, cost_blocks, costs_of, line_up, live_costs, ratio_of, rounds_of,
                    with_mean)
from report.results import Results
from report.units import duration, plural

STAND_IN = tuple(program for program in SIX_PROGRAMS if program.name == "ruby")
RIVALS = ("glibc", "jemalloc", "tcmalloc")
TAILS = {"alloc_p999_ns": "allocation, p99.9", "alloc_max_ns": "allocation, maximum",
         "free_p999_ns": "free, p99.9", "free_max_ns": "free, maximum"}


def unseen(bench: Bench) -> Sequence[Program]:
    """A quick run has a stand-in, so that trying the benchmark shows nothing to tune by."""
    return STAND_IN if bench.quick else HELD_OUT_PROGRAMS


def six(bench: Bench) -> Sequence[Program]:
    return bench.size(SIX_PROGRAMS, STAND_IN)


def replay(bench: Bench, name: str, allocators: Sequence[str], programs: Sequence[Program],
           rounds: int) -> Results:
    return bench.compare(name, allocators, "time,memory", *bench.rounds(rounds), "--repeats", 1,
                         *bench.traces(programs))


def replay_blocks(bench: Bench, results: Results) -> Iterator[Block]:
    return cost_blocks(bench, costs_of(results),
                       f"Replays, in {rounds_of(results)} and one paced memory run.")


def replay_unseen(bench: Bench) -> Results:
    return replay(bench, "held-out", line_up(bench, *bench.peers), unseen(bench), 20)


def held_out(bench: Bench) -> Iterator[Block]:
    results = replay_unseen(bench)
    yield from replay_blocks(bench, results)
    dense = bench.compare("held-out-pages", line_up(bench), "time", *bench.rounds(12),
                          "--touch", "pages", *bench.traces(unseen(bench)))
    yield phrase("every-page", dense.ratio("time", "slab", bench.baseline))
    yield phrase("baseline", bench.label(bench.baseline))
    yield phrase("peers", ", ".join(
        bench.label(spec) + f" ({version})" * bool(version) for spec in bench.peers
        for version in [results.allocators[spec].version]))


def cold(bench: Bench) -> Iterator[Block]:
    idle = bench.size("4s", "100ms")
    results = bench.compare("cold", line_up(bench), "time", "--runs", bench.size(5, 1),
                            "--idle", idle, *bench.traces(unseen(bench)))
    yield from cost_blocks(bench, costs_of(results),
                           f"Replays, each after `--idle {idle}`, in {rounds_of(results)}.")


def latency(bench: Bench) -> Iterator[Block]:
    repeats = bench.size(3, 1)
    results = bench.compare("latency", line_up(bench), "latency", "--repeats", repeats,
                            *bench.traces(unseen(bench)))
    ratios = {name: {figure: ratio_of(results, figure, "slab", bench.baseline, name)
                     for figure in TAILS} for name in (*results.workloads, None)}

    def cell(name: str | None, figure: str) -> str:
        call, _, key = figure.replace("alloc_", "allocate_").partition("_")
        ours = name and results.rows[name, "slab"].figure("latency", "calls", call, key)
        return f"{ratios[name][figure] or 'failed'}{f' ({duration(ours)})' if ours else ''}"

    yield table("table", f"`slab` as a ratio to {bench.label(bench.baseline)}, and its own "
                f"latency, over {plural(repeats, 'run')}. A maximum is one call, and often shows "
                "the machine.",
                ["trace", *TAILS.values()],
                [(name or MEAN, *(cell(name, figure) for figure in TAILS)) for name in ratios])
    yield phrase("losses", "; ".join(f"{TAILS[figure]} ({ratio})" for figure, ratio
                                     in ratios[None].items() if ratio and ratio.value > 1)
                 or "none shown")


def run_on(bench: Bench) -> tuple[str, ...]:
    """The allocators that whole programs are run on."""
    return line_up(bench, *RIVALS)


def run_whole(bench: Bench, programs: Sequence[Program]) -> dict[str, Results]:
    return {program.name: bench.compare(
        f"live-{program.name}", run_on(bench), "time,memory", *bench.rounds(10), "--repeats", 1,
        "--live", "--no-replay", "--", *program.command, cwd=PROGRAM_FOLDER)
        for program in programs}


def run_unseen(bench: Bench) -> dict[str, Results]:
    return run_whole(bench, unseen(bench))


def run_six(bench: Bench) -> dict[str, Results]:
    return run_whole(bench, six(bench))


def whole_blocks(bench: Bench, runs: dict[str, Results]) -> Iterator[Block]:
    return cost_blocks(bench, with_mean({name: live_costs(run) for name, run in runs.items()}),
                       f"The whole process, in {rounds_of(*runs.values())} and one memory run.")


def held_out_whole(bench: Bench) -> Iterator[Block]:
    return whole_blocks(bench, run_unseen(bench))


def six_whole(bench: Bench) -> Iterator[Block]:
    return whole_blocks(bench, run_six(bench))


def replay_six(bench: Bench) -> Results:
    return replay(bench, "traces-all", line_up(bench, *BACKENDS, *RIVALS), six(bench), 15)


def six_traces(bench: Bench) -> Iterator[Block]:
    yield from replay_blocks(bench, replay_six(bench))
    small = bench.compare("small-pages", line_up(bench), "time", *bench.rounds(7),
                          "--huge-pages", "off", *bench.traces(six(bench)))
    yield phrase("small-pages", small.ratio("time", "slab", bench.baseline))


def further(bench: Bench) -> Iterator[Block]:
    programs = further_programs(bench.folder)
    return replay_blocks(bench, replay(bench, "further", line_up(bench, "glibc"),
                                       bench.size(programs, programs[6:7]), 10))
