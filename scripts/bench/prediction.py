"""How much of a difference in a replay the real program shows. It measures nothing of its own: the
comparisons are those of the parts that replay programs and run them whole."""
from collections.abc import Iterator

import real_programs
from bench import Bench
from blocks import Block, table
from measuring import MIB
from ratios import PEAK, ratio_of, rounds_of
from report.results import Ratio, Results


def carried_over(replay: Results, whole: Results, name: str, spec: str) -> Ratio:
    """The whole program's time over the baseline's, if it changed by as many seconds as its replay
    does."""
    share = (replay.figure(name, replay.baseline, "time", "total_ns")
             / whole.figure(whole.first_workload, whole.baseline, "time", "total_ns"))
    return Ratio(1 + share * (replay.ratio("time", spec, replay.baseline, name).value - 1))


def time_cell(replay: Results, whole: Results, name: str, spec: str) -> str:
    replayed = ratio_of(replay, "time", spec, replay.baseline, name)
    real = ratio_of(whole, "time", spec, whole.baseline, whole.first_workload)
    if not (replayed and real):
        return "failed"
    return f"{Ratio(replayed.value)} / {carried_over(replay, whole, name, spec)} / {real}"


def memory_cells(replay: Results, whole: Results, name: str) -> Iterator[str]:
    real, replayed = ({spec: peak / MIB for spec in whole.allocators
                       if (peak := results.rows[workload, spec].memory.get(PEAK))}
                      for results, workload in ((whole, whole.first_workload), (replay, name)))
    base, *others = whole.allocators
    yield f"{real[base]:.1f}" if base in real else "failed"
    for spec in others:
        yield (f"{real[base] + replayed[spec] - replayed[base]:.1f} / {real[spec]:.1f}"
               if {base, spec} <= real.keys() & replayed.keys() else "failed")


def measure(bench: Bench) -> Iterator[Block]:
    runs = {name: (replay, whole) for replay, wholes in (
        (real_programs.replay_unseen(bench), real_programs.run_unseen(bench)),
        (real_programs.replay_six(bench), real_programs.run_six(bench)))
        for name, whole in wholes.items()}
    base, *others = real_programs.run_on(bench)
    rounds = rounds_of(*(whole for _, whole in runs.values()))
    yield table("table", f"Time as ratios to {bench.label(base)}. Each cell is the replay's / the "
                f"program's as expected from that / the program's as measured, in {rounds}.",
                ["program", *map(bench.label, others)],
                [(name, *(time_cell(*both, name, spec) for spec in others))
                 for name, both in runs.items()])
    yield table("memory", "The whole program's peak RSS in MiB: as expected from its replay / as "
                "measured, in one run each.", ["program", *map(bench.label, (base, *others))],
                [(name, *memory_cells(*both, name)) for name, both in runs.items()])
