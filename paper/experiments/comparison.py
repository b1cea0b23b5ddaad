"""Where slab's time on traces comes from, and the presets on the traces of their own runtimes.
How slab stands against the peers is for `make bench` to measure."""
from collections.abc import Sequence

from measuring import Word, compare

from ..lab import LATER_MIMALLOC, Lab, memory
from ..store import Findings, Row

SMALL_PAGES = "slab:huge-pages=off"
PRESETS = {"perl": ("arena:preset=perl-5.10", "arena:preset=cromie-2009", "slab:preset=on-demand"),
           "raku": ("fsa:preset=moarvm-2016", "fsa:preset=moarvm-2017",
                    "nursery:preset=moarvm-2016")}


def _compare(lab: Lab, others: Sequence[str], metrics: str, *arguments: Word) -> Findings:
    """It leaves a folder that `alloclab report` draws. The best mimalloc at hand comes first."""
    later = [spec for name, spec in lab.further_peers().items() if name == LATER_MIMALLOC]
    folder = lab.run.folder_of(lab.experiment)
    (folder / "results.json").unlink(missing_ok=True)
    compare(folder, (*later, "mimalloc", *others, "slab", SMALL_PAGES), metrics, *lab.rounds(15),
            "--repeats", 1, "--pace", "fast", *arguments)
    return Findings()


def traces(lab: Lab) -> Findings:
    return _compare(lab, (), "time,memory", *lab.traces(*lab.size((), ("ruby",))))


def cache(lab: Lab) -> Findings:
    """Two of the shorter traces, since a simulated cache takes about a microsecond an operation.
    Ruby's would show nothing of huge pages, which it turns off."""
    return _compare(lab, ("glibc",), "time,memory,cache",
                    *lab.traces(*lab.size(("perl", "sqlite"), ("perl",))))


def _preset_rows(lab: Lab, runtime: str, specs: Sequence[str]) -> list[Row]:
    """Presets go without huge pages, as their originals did, and so must the others."""
    results = lab.compare(("glibc", *specs), "time,memory", *lab.rounds(9), "--repeats", 1,
                          "--pace", "fast", "--huge-pages", "off", *lab.traces(runtime))
    return [{"trace": runtime, "allocator": spec,
             "time": vars(results.ratio("time", spec, "glibc", runtime)) if spec in specs else {},
             **{key: memory(results, spec, key) for key in ("peak_rss_bytes", "trimmed_rss_bytes")}}
            for spec in results.allocators]


def presets(lab: Lab) -> Findings:
    return Findings(rows=[row for runtime, specs in PRESETS.items()
                          for row in _preset_rows(lab, runtime, lab.size(specs, specs[:1]))])


EXPERIMENTS = (traces, cache, presets)
