"""Patterson's talk: on real Ruby, and on our two-finger compactor with Ruby's pages."""
from collections.abc import Callable
from typing import Any

from heap_analysis import RUBY_HEAPS

from ..catalogue import inputs
from ..lab import PROBES, SCRIPTS, Lab, exact, json_output, output
from ..store import Findings, Row

FRAGMENTING = ("rdoc", "cache", "trees", "streams", "closures")
OCCUPANCY = 0.6  # Ruby grows its heap until this share of the slots is in use


def _saving(pages: Row) -> float:
    return float(1 - pages["pages_after"] / pages["pages_before"])


def _compacted(lab: Lab, *program: object) -> Row:
    dump = lab.folder / "dump.json"
    pages = json_output("ruby", SCRIPTS / "compact.rb", dump, *map(str, program))
    dump.unlink()
    return {**pages, "pinned_share": pages["pinned"] / pages["objects"],
            "saved_share": _saving(pages)}


def ruby_compaction(lab: Lab) -> Findings:
    programs = [SCRIPTS / "libraries.rb",
                *(RUBY_HEAPS / f"{name}.rb" for name in lab.size(FRAGMENTING, ()))]
    rows: list[Row] = [
        {"program": path.stem, **_compacted(lab, path)} for path in programs]
    return Findings(exact(**{key: rows[0][key] for key in ("pinned_share", "saved_share")}), rows)


def _against_pins(lab: Lab, compacted: Callable[[int, float], Any]) -> Findings:
    slots = lab.size(500_000, 200_000)
    rows = []
    for share in inputs("ruby")["pinned_shares"]:
        pages = compacted(slots, share)
        rows.append({"pinned": pages["pinned"] / pages["objects"], "saving": _saving(pages)})
    return Findings(exact(saving_gap=rows[0]["saving"] - rows[-1]["saving"], occupancy=OCCUPANCY,
                          lowest_saving=rows[0]["saving"], highest_saving=rows[-1]["saving"]), rows)


def ruby_pins(lab: Lab) -> Findings:
    return _against_pins(lab, lambda slots, share: _compacted(
        lab, SCRIPTS / "pins.rb", slots, OCCUPANCY, share))


def planner_pins(lab: Lab) -> Findings:
    return _against_pins(lab, lambda slots, share: json_output(
        PROBES / "pinned_pages", slots, str(OCCUPANCY), str(share)))


def ruby_objects(lab: Lab) -> Findings:
    found = json_output("ruby", "--disable-gems", SCRIPTS / "objects.rb")
    return Findings(exact(**found, stable_share=found["stable"] / found["moved"]),
                    facts={"version": output("ruby", "-e", "print RUBY_VERSION")})


def managed_ids(lab: Lab) -> Findings:
    found = json_output(PROBES / "moved_ids", "managed:preset=ruby")
    return Findings(exact(**found, stable_share=found["stable"] / found["moved"]))


EXPERIMENTS = (ruby_compaction, ruby_pins, planner_pins, ruby_objects, managed_ids)
