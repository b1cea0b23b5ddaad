"""Patterson's talk: on real Ruby, and on our two-finger compactor with Ruby's pages."""
import pathlib
import tempfile
from collections.abc import Callable

from heap_analysis import RUBY_HEAPS
from report.results import Ratio

from ..catalogue import inputs
from ..lab import (PROBES, SCRIPTS, Lab, exact, json_output, mean_ratio, need_programs, output,
                   ratio, side_by_side, typical)
from ..store import Findings, Row

LIBRARIES = SCRIPTS / "libraries.rb"
FRAGMENTING = ("rdoc", "cache", "trees", "streams", "closures")
PINNED_SLOTS = 500_000
OCCUPANCY = 0.6  # Ruby grows its heap until this share of the slots is in use


def _saving(pages: Row) -> float:
    return float(1 - pages["pages_after"] / pages["pages_before"])


def _compacted(lab: Lab, *program: object) -> Row:
    with tempfile.NamedTemporaryFile(dir=lab.folder) as dump:
        pages = json_output("ruby", SCRIPTS / "compact.rb", dump.name, *map(str, program))
    return {**pages, "pinned_share": pages["pinned"] / pages["objects"],
            "saved_share": _saving(pages)}


def _programs(lab: Lab) -> list[pathlib.Path]:
    """The first stands for the talk's application; the others were written to fragment a heap."""
    return [LIBRARIES, *(RUBY_HEAPS / f"{name}.rb" for name in lab.size(FRAGMENTING, ()))]


def ruby_compaction(lab: Lab) -> Findings:
    def row(path: pathlib.Path) -> Row:
        return {"program": path.stem, **_compacted(lab, path)}

    rows = side_by_side(row, _programs(lab))
    return Findings(exact(**{key: rows[0][key] for key in ("pinned_share", "saved_share")}), rows)


def ruby_fork(lab: Lab) -> Findings:
    """Ruby's heap differs from run to run, so the programs run in rounds."""
    ways, programs = {"plain": "start", "compacted": "compact", "again": "start"}, _programs(lab)

    def fork(case: tuple[pathlib.Path, str]) -> Row:
        return dict(json_output("ruby", SCRIPTS / "fork.rb", ways[case[1]], case[0]))

    printed = lab.in_rounds([(path, way) for path in programs for way in ways], fork, rounds=9)
    copied = {case: [each["copied_bytes"] for each in runs] for case, runs in printed.items()}

    def over_plain(way: str) -> Ratio:
        return mean_ratio((copied[path, way], copied[path, "plain"]) for path in programs)

    rows: list[Row] = [
        {"program": path.stem, "object_bytes": printed[path, "plain"][0]["object_bytes"],
         "plain_bytes": typical(copied[path, "plain"]).value,
         "copied_ratio": vars(ratio(copied[path, "compacted"], copied[path, "plain"]))}
        for path in programs]
    return Findings({"copied_ratio": over_plain("compacted")}, rows,
                    controls={"copied_ratio": over_plain("again")})


def ruby_locality(lab: Lab) -> Findings:
    need_programs(["ruby"])
    before, _, collected, _, compacted = (misses for _, misses in lab.simulated_misses(
        "ruby", "--disable-gems", SCRIPTS / "locality.rb", lab.size(60_000, 15_000)))
    return Findings(exact(miss_ratio=compacted / before, before=before, compacted=compacted),
                    controls=exact(miss_ratio=collected / before))


def _against_pins(compacted: Callable[[float], Row]) -> Findings:
    shares = inputs("ruby")["pinned_shares"]
    lowest, highest, unpinned = map(_saving, side_by_side(compacted, (min(shares), max(shares), 0)))
    return Findings(
        exact(saving_gap=lowest - highest, lowest_saving=lowest, highest_saving=highest),
        controls=exact(saving_gap=lowest - unpinned))


def ruby_pins(lab: Lab) -> Findings:
    return _against_pins(lambda share: _compacted(
        lab, SCRIPTS / "pins.rb", lab.size(PINNED_SLOTS, 200_000), OCCUPANCY, share))


def planner_pins(lab: Lab) -> Findings:
    def compacted(share: float) -> Row:
        return dict(json_output(PROBES / "pinned_pages", PINNED_SLOTS, str(OCCUPANCY), str(share)))

    findings = _against_pins(compacted)
    findings.controls.update(exact(lowest_saving=_saving(compacted(1))))
    return findings


def ruby_objects(lab: Lab) -> Findings:
    found = json_output("ruby", "--disable-gems", SCRIPTS / "objects.rb")
    return Findings(exact(**found, stable_share=found["stable"] / found["moved"]),
                    facts={"version": output("ruby", "-e", "print RUBY_VERSION")})


def managed_ids(lab: Lab) -> Findings:
    found = json_output(PROBES / "moved_ids", "managed:preset=ruby")
    return Findings(exact(**found, stable_share=found["stable"] / found["moved"]))


EXPERIMENTS = (ruby_compaction, ruby_fork, ruby_locality, ruby_pins, planner_pins, ruby_objects,
               managed_ids)
