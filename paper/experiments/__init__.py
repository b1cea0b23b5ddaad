"""Every experiment by name, and running those that a folder does not have yet."""
import dataclasses
import importlib
import inspect
import pathlib
import pkgutil
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterable

from measuring import digest_of, named_files, product_digest
from programs import ROOT
from report.document import ReportError

from ..catalogue import FOLDER, PaperError
from ..lab import PROBES, SCRIPTS, Given, Lab, Untestable
from ..store import Findings, Run
from . import arithmetic

EXPERIMENTS: dict[str, Callable[[Lab], Findings]] = {
    experiment.__name__.replace("_", "-"): experiment
    for module in pkgutil.iter_modules(__path__)
    for experiment in getattr(importlib.import_module(f".{module.name}", __name__),
                              "EXPERIMENTS", ())}
# Released names, which `--only` still takes: the experiments or the part of `make bench` now meant.
RENAMED = {"mimalloc-single": ("alloc-test", "cache-scratch", "cfrac"),
           "mimalloc-threaded": ("larson", "alloc-test-threaded", "xmalloc",
                                 "cache-scratch-threaded", "mstress")}
IN_BENCHMARK = {"held-out": "held-out", "synthetic": "suite", "collectors": "collectors"}


def _given_files(given: Given) -> list[tuple[str, int, int]]:
    programs = sorted(given.mimalloc_bench.iterdir()) if given.mimalloc_bench else []
    return list(named_files([*given.images, *programs, *dict(given.peers).values(),
                             given.redis or ""], ROOT))


def fingerprint(lab: Lab) -> str:
    """Two digests: of all that experiments share, the product included, and of this one's own."""
    shared = [FOLDER / "inputs.toml", pathlib.Path(inspect.getfile(Lab)),
              pathlib.Path(inspect.getfile(arithmetic)), *SCRIPTS.iterdir(), *PROBES.glob("*"),
              *(ROOT / "scripts" / "bench").rglob("*")]
    own = pathlib.Path(inspect.getfile(EXPERIMENTS[lab.experiment]))
    return "-".join((
        digest_of((each for each in shared if each.suffix != ".pyc"), product_digest()),
        digest_of([own], lab.quick, lab.given, _given_files(lab.given))))


def is_from_one_build(run: Run) -> bool:
    return len({each.fingerprint.partition("-")[0] for each in map(run.findings, EXPERIMENTS)}) == 1


def perform(lab: Lab) -> None:
    lab.run.file_of(lab.experiment).unlink(missing_ok=True)
    shutil.rmtree(lab.folder, ignore_errors=True)
    lab.folder.mkdir(parents=True)
    mark = fingerprint(lab)
    try:
        findings = EXPERIMENTS[lab.experiment](lab)
    except Untestable as reason:
        print(f"  not testable here: {reason}", file=sys.stderr)
        findings = Findings(untestable=str(reason))
    lab.run.save(lab.experiment, dataclasses.replace(findings, quick=lab.quick, fingerprint=mark))


def is_finished(lab: Lab) -> bool:
    findings = lab.run.findings(lab.experiment)
    return not findings.untestable and findings.fingerprint == fingerprint(lab)


def perform_all(run: Run, names: Iterable[str], quick: bool, given: Given, again: bool) -> None:
    """An experiment that breaks is an error and never a verdict, but the others still run."""
    broken = []
    for name in names:
        lab, started = Lab(run, name, quick, given), time.monotonic()
        if not again and is_finished(lab):
            print(f"Experiment {name}: kept from before", file=sys.stderr)
            continue
        print(f"Experiment {name}", file=sys.stderr)
        try:
            perform(lab)
        except (PaperError, ReportError, SystemExit, subprocess.SubprocessError) as error:
            print(f"  failed: {error}", file=sys.stderr)
            broken.append(name)
        print(f"Experiment {name} took {time.monotonic() - started:.0f} s", file=sys.stderr)
    if broken:
        raise PaperError(f"failed: {', '.join(broken)}. The same command runs only those again")
