"""What an experiment works with: a folder, the product, other programs, and repetition."""
from __future__ import annotations

import concurrent.futures
import dataclasses
import itertools
import json
import os
import pathlib
import random
import re
import shutil
import subprocess
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

from measuring import Word, compare, nearby, record
from programs import ALLOCLAB, ENVIRONMENT, ROOT, SIX_PROGRAMS
from report.results import Ratio, Results

from .catalogue import PaperError
from .store import Run

SCRIPTS = pathlib.Path(__file__).resolve().parent / "experiments" / "scripts"
PROBES = ROOT / "build" / "paper" / "experiments" / "probes"
ROUNDS = 7
TIME_LIMIT_SECONDS = 600
NANOSECOND = 1e-9
LATER_MIMALLOC = "mimalloc 3"
# For controls. The first never reuses a block that was freed alone, so under churn it is both slow
# and large. The second takes a lock in every call.
POOR = "nursery:recycle=0:huge-pages=off"
SLOW = "jemalloc:env.MALLOC_CONF=tcache:false"
# Of the programs that `compare` cannot put through its own simulation.
L1_BYTES, LAST_LEVEL_BYTES = 32 << 10, 1 << 20
T = TypeVar("T")
Key = TypeVar("Key")


class Untestable(Exception):
    """This machine lacks something that the experiment needs."""


@dataclasses.dataclass(frozen=True)
class Given:
    """Other people's files, which only the user can give."""

    images: tuple[pathlib.Path, ...] = ()
    mimalloc_bench: pathlib.Path | None = None
    peers: tuple[tuple[str, pathlib.Path], ...] = ()
    redis: pathlib.Path | None = None


@dataclasses.dataclass
class Lab:
    run: Run
    experiment: str
    quick: bool = False
    given: Given = Given()
    _serials: itertools.count[int] = dataclasses.field(default_factory=itertools.count)

    @property
    def folder(self) -> pathlib.Path:
        return self.run.work_of(self.experiment)

    def size(self, full: T, quick: T) -> T:
        return quick if self.quick else full

    def rounds(self, count: int) -> tuple[Word, ...]:
        return "--runs", self.size(count, 2)

    def compare(self, allocators: Sequence[str], metrics: str, *arguments: Word,
                cwd: pathlib.Path = ROOT) -> Results:
        return compare(self.folder / f"{next(self._serials):02}", allocators, metrics,
                       "--repeats", self.size(3, 1), *arguments, cwd=cwd)

    def single_runs(self, allocators: Sequence[str], *workloads: str,
                    rounds: int = ROUNDS) -> list[Results]:
        """A comparison keeps the counters and pauses of one run, so their spread needs several."""
        return [self.compare(allocators, "time", "--runs", 1, *workloads)
                for _ in range(self.size(rounds, 1))]

    def in_rounds(self, keys: Iterable[Key], measure: Callable[[Key], T],
                  rounds: int = ROUNDS) -> dict[Key, list[T]]:
        """Turns in a new order each round, as `compare` takes them, for what it cannot run."""
        samples: dict[Key, list[T]] = {key: [] for key in keys}
        for _ in range(self.size(rounds, 1)):
            for key in random.sample(list(samples), len(samples)):
                samples[key].append(measure(key))
        return samples

    def traces(self, *names: str, folder: pathlib.Path | None = None) -> list[pathlib.Path]:
        """Of the six programs, or of those named. Each is recorded once for all experiments,
        unless it gets a folder of its own."""
        programs = [each for each in SIX_PROGRAMS if each.name in names or not names]
        need_programs(program.command[0] for program in programs)
        return record(programs, folder or self.run.work_of("recordings"))

    def copy_in(self, path: pathlib.Path, name: str) -> pathlib.Path:
        """Results name the files that were run, and must hold no path of this machine."""
        return nearby(pathlib.Path(shutil.copy(path, self.folder / name)))

    def further_peers(self) -> dict[str, str]:
        """Their specs, by name."""
        return {name: str(self.copy_in(path, re.sub(r"\W", "-", name) + ".so"))
                for name, path in self.given.peers}

    def simulated_misses(self, *command: Word, under: Sequence[Word] = ()) -> list[tuple[int, int]]:
        """First- and last-level data misses from each of a program's marks to the next. It marks a
        moment by forking a child that exits at once, for which cachegrind writes the counts."""
        need_programs(["valgrind"])
        stem = f"cachegrind-{next(self._serials)}"
        output(*under, "valgrind", "--tool=cachegrind", "--cache-sim=yes", f"--D1={L1_BYTES},8,64",
               f"--LL={LAST_LEVEL_BYTES},16,64", f"--cachegrind-out-file={self.folder / stem}.%p",
               *command)
        *marks, _ = sorted(map(_cachegrind_totals, self.folder.glob(f"{stem}.*")))
        return [(b[1] - a[1], b[2] - a[2]) for a, b in zip(marks, marks[1:])]


def _cachegrind_totals(path: pathlib.Path) -> tuple[int, int, int]:
    """Instructions, and data misses at the first and the last level."""
    events, summary = re.findall(r"^(?:events|summary): (.*)", path.read_text("latin-1"), re.M)
    count = dict(zip(events.split(), map(int, summary.split())))
    return count["Ir"], count["D1mr"] + count["D1mw"], count["DLmr"] + count["DLmw"]


def side_by_side(measure: Callable[[Key], T], keys: Iterable[Key]) -> list[T]:
    """For what does not depend on time."""
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        return list(pool.map(measure, keys))


def need_cpus(count: int) -> None:
    if len(os.sched_getaffinity(0)) < count:
        raise Untestable(f"It needs {count} CPUs.")


def need_programs(names: Iterable[Word]) -> None:
    for name in names:
        if not shutil.which(str(name)):
            raise Untestable(f"{pathlib.Path(str(name)).name} is not installed.")


def output(*command: Word, variables: Mapping[str, str] = {}) -> str:
    words = [str(word) for word in command]
    if not isinstance(command[0], pathlib.Path):
        need_programs(words[:1])
    done = subprocess.run(words, env={**ENVIRONMENT, **variables}, stdin=subprocess.DEVNULL,
                          capture_output=True, text=True, errors="replace",
                          timeout=TIME_LIMIT_SECONDS)
    if done.returncode != 0:
        raise PaperError(f"{' '.join(words)} ended with status {done.returncode}: "
                         f"{done.stderr.strip()}")
    return done.stdout


def json_output(*command: Word) -> Any:
    return json.loads(output(*command))


def ask_heap(dump: pathlib.Path, *queries: str) -> list[Any]:
    answers = output(ALLOCLAB, "heap", "--json", dump, *queries)
    return [json.loads(line) for line in answers.splitlines()]


def mean_ratio(workloads: Iterable[tuple[Sequence[float], Sequence[float]]]) -> Ratio:
    """The harness's own statistic. Each workload has a's samples and b's, one for each round."""
    pairs = list(workloads)
    return Ratio(**json_output(PROBES / "ratio", len(pairs[0][0]),
                               *(repr(sample) for a, b in pairs for sample in (*a, *b))))


def ratio(a: Sequence[float], b: Sequence[float]) -> Ratio:
    return mean_ratio([(a, b)])


def typical(samples: Sequence[float]) -> Ratio:
    return ratio(samples, [1] * len(samples))


def exact(**figures: float) -> dict[str, Ratio]:
    return {name: Ratio(value) for name, value in figures.items()}


def again(spec: str) -> str:
    """What `compare` calls an allocator that it is given for the second time."""
    return f"{spec} #2"


def counter(results: Results, allocator: str, name: str, workload: str = "") -> float:
    return results.figure(workload or results.first_workload, allocator, "counters", name)


def counters(runs: Iterable[Results], allocator: str, name: str, workload: str = "") -> list[float]:
    return [counter(run, allocator, name, workload) for run in runs]


def memory(results: Results, allocator: str, name: str, workload: str = "") -> float:
    return results.figure(workload or results.first_workload, allocator, "memory", name)
