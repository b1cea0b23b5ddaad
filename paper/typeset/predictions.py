"""The paper's first question: replays beside the real programs, from `make bench`'s tables."""
from __future__ import annotations

import dataclasses
import itertools
import math
import statistics
from collections.abc import Iterator, Sequence

from report.results import Ratio

from ..benchmarks import Benchmarks, figures


Values = Iterator[tuple[str, str]]


@dataclasses.dataclass(frozen=True)
class TimeCase:
    """One program on one allocator. Each figure is a ratio to the program on the baseline."""

    program: str
    allocator: str
    replayed: float
    expected: float
    real: Ratio


@dataclasses.dataclass(frozen=True)
class MemoryCase:
    """A whole program's peak RSS in MiB: on the baseline, and on another allocator."""

    baseline: float
    expected: float
    real: float


def memory_pairs(benchmarks: Benchmarks, part: str) -> list[tuple[float, float]]:
    """Real and replayed RSS in MiB."""
    found = benchmarks.table(part)
    cells = [figures(cell) for row in (found.rows if found else ()) for cell in row[2:]]
    return [(cell[0].value, cell[1].value) for cell in cells if len(cell) == 2]


def _whole(cell: str, count: int) -> list[list[Ratio]]:
    """The cell's figures if it has them all, and nothing for one that failed."""
    found = [each for each in figures(cell) if each.value > 0]
    return [found] if len(found) == count else []


def time_cases(benchmarks: Benchmarks) -> list[TimeCase]:
    found = benchmarks.table("prediction")
    return [TimeCase(row[0], allocator, replayed.value, expected.value, real)
            for row in found.rows for allocator, cell in zip(found.headings[1:], row[1:])
            for replayed, expected, real in _whole(cell, 3)] if found else []


def memory_cases(benchmarks: Benchmarks) -> list[MemoryCase]:
    found = benchmarks.table("prediction", "memory")
    return [MemoryCase(base.value, expected.value, real.value)
            for row in (found.rows if found else ()) for (base,) in _whole(row[1], 1)
            for cell in row[2:] for expected, real in _whole(cell, 2)]


def _errors(name: str, pairs: Sequence[tuple[float, float]]) -> Values:
    """Of (predicted, real). An error is the larger over the smaller, less one. The tables
    are rounded, so it is given in whole percent."""
    errors = [max(pair) / min(pair) - 1 for pair in pairs]
    yield f"{name}/median", f"{statistics.median(errors):.0%}"
    yield f"{name}/worst", f"{max(errors):.0%}"


def _regrets(cases: Sequence[TimeCase]) -> list[float]:
    """For each program, the real time on the allocator that is predicted to be fastest, over the
    lowest real time, less one. The baseline is among the choices, and a tie goes to the worse."""
    regrets = []
    for _, own in itertools.groupby(cases, lambda case: case.program):
        choices = [(1.0, 1.0), *((case.replayed, case.real.value) for case in own)]
        _, chosen = min(choices, key=lambda choice: (choice[0], -choice[1]))
        regrets.append(chosen / min(real for _, real in choices) - 1)
    return regrets


def _of_times(cases: Sequence[TimeCase]) -> Values:
    decided = [case for case in cases if case.real.excludes_one()]
    yield "programs", str(len({case.program for case in cases}))
    yield "pairs", str(len(cases))
    yield "decided", str(len(decided))
    yield "same side", str(sum((case.replayed - 1) * (case.real.value - 1) > 0 for case in decided))
    slower = sum(case.real.value > 1 for case in decided)
    yield "commoner side", str(max(slower, len(decided) - slower))
    yield "smaller", str(sum(abs(math.log(case.real.value)) < abs(math.log(case.replayed))
                             for case in cases))
    yield "covered", str(sum(low <= case.expected <= high for case in cases
                             for low, high in [case.real.interval or (case.real.value,) * 2]))
    yield from _errors("replayed", [(case.replayed, case.real.value) for case in cases])
    yield from _errors("expected", [(case.expected, case.real.value) for case in cases])
    yield from _errors("blind", [(1, case.real.value) for case in cases])
    regrets = _regrets(cases)
    yield "regret/median", f"{statistics.median(regrets):.0%}"
    yield "regret/worst", f"{max(regrets):.0%}"


def _of_peaks(cases: Sequence[MemoryCase]) -> Values:
    yield from _errors("peak/expected", [(case.expected, case.real) for case in cases])
    yield from _errors("peak/blind", [(case.baseline, case.real) for case in cases])


def of_predictions(benchmarks: Benchmarks) -> Values:
    """By the part whose table they follow from."""
    if times := time_cases(benchmarks):
        for key, text in itertools.chain(_of_times(times), _of_peaks(memory_cases(benchmarks))):
            yield f"prediction/{key}", text
    if servers := memory_pairs(benchmarks, "servers"):
        yield from _errors("servers/error", servers)
