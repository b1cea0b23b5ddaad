"""Runs the paper's experiments, judges its claims and builds its PDF. See docs/reproducing.md."""
import argparse
import pathlib
import sys
import tempfile
from collections.abc import Iterable, Iterator

from blocks import print_table
from measuring import nearby
from outside import add_outside_builds, existing
from programs import ROOT

from . import wording
from .benchmarks import Benchmarks
from .catalogue import Claim, PaperError, claims, sources
from .experiments import EXPERIMENTS, IN_BENCHMARK, RENAMED, is_from_one_build, perform_all
from .lab import LATER_MIMALLOC, Given
from .store import Run, replace_folder
from .verdicts import judge

RESULTS, OUTPUT = ROOT / "results", ROOT / "build" / "paper"
# The report's files are drawn again from results.json, so they are not committed.
IGNORED_BY_GIT = "report.html\nplots/\n"


def claim_named(text: str) -> Claim:
    for name, claim in claims().items():
        if name.lower() == text.lower():
            return claim
    raise argparse.ArgumentTypeError(f"there is no claim {text!r}; `make claim` lists them")


def print_verdicts(run: Run) -> None:
    judgements = [judge(claim, run) for claim in claims().values()]
    print_table(["claim", "kind", "published", "tolerance", "measured", "control", "verdict"], [
        (each.claim.name, each.claim.kind, wording.published(each.claim),
         wording.tolerance(each.claim),
         *(wording.with_interval(figure, each.claim.unit) if figure else ""
           for figure in (each.measured, each.control and each.control.figure)),
         each.verdict.value) for each in judgements])


def print_claim(claim: Claim, run: Run, quick: bool) -> None:
    judgement, source = judge(claim, run), sources()[claim.source]
    lines = {"source": f"{source.author}, \"{source.title}\", {source.year}. {source.second_hand}",
             "published": wording.published(claim)}
    if judgement.measured:
        lines |= {"tolerance": wording.tolerance(claim), "kind": claim.kind, "basis": claim.basis,
                  "measured": wording.with_interval(judgement.measured, claim.unit)}
    lines["verdict"] = judgement.verdict.value + " (quick mode)" * quick
    for label, outcome, about in (("control", judgement.control, claim.control),
                                  ("later", judgement.later, "on mimalloc 3")):
        if outcome:
            lines[label] = (f"{about}: {wording.with_interval(outcome.figure, claim.unit)}, "
                            f"{outcome.verdict.value}")
    lines |= {"reason": judgement.reason, "note": claim.note}
    print(f"{claim.name}: {claim.says}")
    print("".join(f"  {label:11}{text.strip()}\n" for label, text in lines.items() if text), end="")


def measure(options: argparse.Namespace, stem: str, names: Iterable[str], again: bool) -> Run:
    run = Run((options.folder or RESULTS / (stem + "-quick" * options.quick)).resolve())
    if run.folder == RESULTS / "reference":
        raise PaperError("measure into another folder; `make reference` then replaces this one")
    later = [(LATER_MIMALLOC, options.mimalloc3)] if options.mimalloc3 else []
    given = Given(tuple(options.image), options.mimalloc_bench, (*later, *options.peer),
                  options.redis)
    perform_all(run, dict.fromkeys(names), options.quick, given, again)
    return run


def experiments_named(names: Iterable[str]) -> Iterator[str]:
    for name in names:
        if name in IN_BENCHMARK:
            print(f"Experiment {name} is now a benchmark: "
                  f"make bench BENCH='--only {IN_BENCHMARK[name]}'", file=sys.stderr)
        else:
            yield from RENAMED.get(name, (name,))


def typeset(run: Run, benchmarks: Benchmarks, pdf: pathlib.Path) -> None:
    from .typeset import pdf as builder  # matplotlib takes a second to load
    if not run.all_findings():
        raise PaperError(f"{nearby(run.folder)}: it holds no run of the paper's experiments")
    print_verdicts(run)
    builder.build(run, benchmarks, pdf.resolve())
    print(f"The paper is {nearby(pdf)}, from the results in {nearby(run.folder)}.")


def run_all(options: argparse.Namespace) -> None:
    run = measure(options, "paper", experiments_named(options.only or EXPERIMENTS), options.again)
    typeset(run, Benchmarks(), options.output or OUTPUT / f"paper{'-quick' * options.quick}.pdf")


def run_claims(options: argparse.Namespace) -> None:
    if not options.claims:
        print_table(["claim", "experiment", "about"],
                    [(each.name, each.experiment, each.says) for each in claims().values()])
        return
    run = measure(options, "claims",
                  (each.experiment for each in options.claims if each.experiment), again=True)
    for claim in options.claims:
        print_claim(claim, run, options.quick)


def build(options: argparse.Namespace) -> None:
    typeset(Run(options.folder.resolve(), may_be_older=True), Benchmarks(options.benchmarks),
            options.output)


def keep(options: argparse.Namespace) -> None:
    run, target = Run(options.folder.resolve()), options.to.resolve()
    lacking = [name for name in EXPERIMENTS
               if not run.file_of(name).exists() or run.findings(name).quick]
    if lacking:
        raise PaperError(f"{nearby(run.folder)}: no full run of {', '.join(lacking)}; "
                         "run `make paper` first")
    if not is_from_one_build(run):
        raise PaperError(f"{nearby(run.folder)}: its experiments are from different builds; "
                         "run `make paper` first")
    if target == run.folder or (any(target.glob("*")) and not Run(target).all_findings()):
        raise PaperError(f"{nearby(target)}: it is not an earlier copy, so it is not replaced")
    with tempfile.TemporaryDirectory(dir=target.parent) as name:
        fresh = pathlib.Path(name, "reference")
        run.copy_to(fresh)
        (fresh / ".gitignore").write_text(IGNORED_BY_GIT)
        replace_folder(fresh, target)
    print(f"{nearby(target)} now holds the run in {nearby(run.folder)}.")


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(prog="paper", description=__doc__)
    commands, path = top.add_subparsers(required=True, metavar="COMMAND"), pathlib.Path
    sizes = argparse.ArgumentParser(add_help=False)
    sizes.add_argument("--quick", action="store_true", help="toy sizes; timings mean nothing")
    sizes.add_argument("--folder", type=path, help="for the results (default: one in results/)")
    sizes.add_argument("--image", type=existing, action="append", default=[],
                       help="a further Squeak V3 image; may be repeated")
    sizes.add_argument("--redis", type=existing, metavar="FILE",
                       help="a redis-server that was built with its own jemalloc, and so has the "
                            "defragmenter")
    add_outside_builds(sizes)

    each = commands.add_parser("run", parents=[sizes], help="measure, then build the PDF")
    each.add_argument("--only", choices=[*EXPERIMENTS, *RENAMED, *IN_BENCHMARK], action="append",
                      metavar="EXPERIMENT", help=f"may be repeated; of {', '.join(EXPERIMENTS)}")
    each.add_argument("--again", action="store_true", help="measure finished experiments too")
    each.add_argument("--output", type=path, help="the PDF (default: in build/paper/)")
    each.set_defaults(action=run_all)

    each = commands.add_parser("claim", parents=[sizes], help="test claims again, or list them")
    each.add_argument("claims", nargs="*", type=claim_named, metavar="CLAIM")
    each.set_defaults(action=run_claims)

    each = commands.add_parser("build", help="build the PDF from finished results")
    each.add_argument("--folder", type=path, default=RESULTS / "reference")
    each.add_argument("--benchmarks", type=existing, default=Benchmarks().folder, metavar="DIR",
                      help="what `make bench` stored (default: results/bench)")
    each.add_argument("--output", type=path, default=OUTPUT / "paper.pdf")
    each.set_defaults(action=build)

    each = commands.add_parser("keep", help="make a full run the reference")
    each.add_argument("--folder", type=path, default=RESULTS / "paper")
    each.add_argument("--to", type=path, default=RESULTS / "reference")
    each.set_defaults(action=keep)
    return top


def main() -> int:
    try:
        options = parser().parse_args()
        options.action(options)
    except (PaperError, OSError) as error:
        print(f"paper: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("paper: stopped; the finished experiments are kept", file=sys.stderr)
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
