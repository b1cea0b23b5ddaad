"""The paper's tables, by the names that the LaTeX source uses for them."""
from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from report.results import Ratio, Results

from .. import wording
from ..catalogue import (ARITHMETIC, BASES, CONFORMANCE, ILLUSTRATION, MEASUREMENT, claims, sources,
                         topics)
from ..store import Run
from ..verdicts import OF_MEASUREMENTS, Judgement, Outcome, Verdict
from ..wording import number
from .latex import Latex, command, joined, table
from .values import CAUSES, cause, has, label

Tables = Iterator[tuple[str, Latex]]
BASIS_MARKS = dict(zip(BASES, ("runtime", "program", "ours", "")))
AGAINST = (Verdict.NOT_REPRODUCED, Verdict.DIFFERS, Verdict.DOES_NOT_FOLLOW)
# By experiment, each column's heading, its key in the rows, and its unit if it is a figure.
OF_ROWS = {
    "images": [("image", "image", ""), ("objects", "objects", "count"),
               ("one-word header", "one_word_share", "share"), ("odd slots", "odd_share", "share"),
               ("growth", "growth_share", "share"), ("headers", "header_share", "share"),
               ("rounding", "rounding_share", "share"),
               ("forwarding", "forwarding_share", "share")],
    "scavenger": [("workload", "workload", ""),
                  ("young time, V3 over Spur", "young_ratio", "ratio"),
                  ("V3 in collection", "v3_share", "share"),
                  ("Spur in collection", "spur_share", "share")],
    "ruby-compaction": [("program", "program", ""), ("objects", "objects", "count"),
                        ("pinned", "pinned_share", "share"),
                        ("pages before", "pages_before", "count"),
                        ("pages after", "pages_after", "count"), ("saved", "saved_share", "share")],
    "ruby-fork": [("program", "program", ""), ("the child's objects", "object_bytes", "bytes"),
                  ("copied", "plain_bytes", "bytes"),
                  ("with compaction, over that", "copied_ratio", "ratio")],
    "redis-compaction": [("allocator", "allocator", ""), ("peak RSS", "peak_rss_bytes", "bytes"),
                         ("after trim", "trimmed_rss_bytes", "bytes"),
                         ("saved against jemalloc", "saved_share", "share")],
    "regions": [("heap", "heap", ""), ("blocks from", "manager", ""), ("time", "time", "ratio"),
                ("last-level misses for each node", "misses", "misses")],
    "region-drag": [("a region lasts while", "job", ""), ("regions", "jobs", "count"),
                    ("freed singly", "live_bytes", "bytes"), ("in regions", "held_bytes", "bytes"),
                    ("ratio", "ratio", "ratio")],
    "fits": [("trace", "trace", ""), ("best fit", "best", "share"), ("first fit", "first", "share"),
             ("worst fit", "worst", "share"), ("best fit, shuffled", "shuffled", "share"),
             ("best fit, resizes free first", "free_first", "share")],
    "presets": [("trace", "trace", ""), ("allocator", "allocator", ""), ("time", "time", "ratio"),
                ("peak RSS", "peak_rss_bytes", "bytes"),
                ("after trim", "trimmed_rss_bytes", "bytes")],
}


def _cell(stored: Any, unit: str) -> str:
    """A figure with an interval is stored as its fields, and the baseline's own ratio as none."""
    if isinstance(stored, dict):
        return wording.with_interval(Ratio(**stored or {"value": 1}), unit)
    return number(stored, unit) if unit else str(stored)


def of_rows(run: Run, experiment: str) -> Tables:
    if not has(run, experiment):
        return
    columns = OF_ROWS[experiment]
    stated = {claim.figure: wording.published(claim) for claim in claims().values()
              if claim.experiment == experiment and not isinstance(claim.published, str)}
    published = [stated.get(key, "") for _, key, _ in columns[1:]]
    yield f"table/{experiment}", table(
        "".join("r" if unit else "l" for _, _, unit in columns), [[each[0] for each in columns]],
        [[_cell(row[key], unit) for _, key, unit in columns]
         for row in run.findings(experiment).rows],
        *[[["published", *published]]] * any(published))


def _cache_row(results: Results, name: str, spec: str) -> list[str]:
    time = Ratio(1) if spec == results.baseline else results.ratio("time", spec, results.baseline,
                                                                   name)
    return [name, label(spec), wording.with_interval(time, "ratio"),
            *(number(cause(results, name, spec, key), "count" if key == "faults" else "misses")
              for key in CAUSES)]


def of_cache(run: Run) -> Tables:
    if has(run, "cache"):
        results = run.comparison("cache")
        yield "table/cache", table(
            "llr" + "r" * len(CAUSES),
            [["trace", "allocator", "time", *CAUSES.values()]],
            *([_cache_row(results, name, spec) for spec in results.allocators]
              for name in results.workloads))


def _published(judgement: Judgement) -> str:
    mark = command("textsuperscript", "s") if sources()[judgement.claim.source].second_hand else ""
    return joined(wording.published(judgement.claim), mark)


def _figure(figure: Ratio | None, unit: str) -> str:
    """With its interval below it."""
    if not figure:
        return ""
    spread = wording.interval(figure, unit)
    return joined(number(figure.value, unit), command("spread", spread) if spread else "")


def _verdict(verdict: Verdict) -> str:
    return command("textbf", verdict.value) if verdict in AGAINST else verdict.value


def _control(judgement: Judgement) -> str:
    claim, control = judgement.claim, judgement.control
    if not control:
        return ""
    return f"{claim.control}: {number(control.figure.value, claim.unit)}, {control.verdict.value}"


def _later(later: Outcome | None) -> str:
    return f"{later.figure.value:.2f}, {later.verdict.value}" if later else ""


# For a table of claims: each column's LaTeX type and its cell, by heading.
Column = tuple[str, Callable[[Judgement], str]]
CLAIM_COLUMNS: dict[str, Column] = {
    "claim": ("L{.13}", lambda each: command("claimname", each.claim.name)),
    "about": ("L{.225}", lambda each: each.claim.says),
    "what is checked": ("L{.44}", lambda each: each.claim.says),
    "basis": ("L{.06}", lambda each: BASIS_MARKS.get(each.claim.basis, "")),
    "published": ("R{.088}", _published),
    "tolerance": ("R{.07}", lambda each: wording.tolerance(each.claim)),
    "measured": ("R{.085}", lambda each: _figure(each.measured, each.claim.unit)),
    "recomputed": ("R{.1}", lambda each: _figure(each.measured, each.claim.unit)),
    "verdict": ("L{.098}", lambda each: _verdict(each.verdict)),
    "check": ("l", lambda each: _verdict(each.verdict)),
    "control": ("L{.16}", lambda each: command("controltext", _control(each))),
    "why not": ("L{.4}", lambda each: each.reason),
}
JUDGED = ("claim", "about", "basis", "published", "tolerance", "measured", "verdict", "control")


def _claims(judgements: Sequence[Judgement], headings: Sequence[str],
            environment: str = "longtable") -> Latex:
    columns = [CLAIM_COLUMNS[heading] for heading in headings]
    return table("".join(kind for kind, _ in columns), [headings],
                 ([cell(each) for _, cell in columns] for each in judgements),
                 environment=environment)


def _section(title: str, judgements: Sequence[Judgement], headings: Sequence[str]) -> Latex:
    """Claims with the same note share it."""
    names: dict[str, list[str]] = {}
    for each in judgements:
        if each.measured and (text := f"{each.reason} {each.claim.note}".strip()):
            names.setdefault(text, []).append(each.claim.name)
    notes = joined(*(command("claimnote", ", ".join(them), text) for text, them in names.items()))
    return command("claimtable", title, _claims(judgements, headings), notes)


def _appendix(judgements: Sequence[Judgement]) -> Latex:
    def measured(kind: str, topic: str = "") -> list[Judgement]:
        return [each for each in judgements if each.measured and each.claim.kind == kind
                and topic in ("", each.claim.topic)]

    sections = [
        *((title, measured(MEASUREMENT, stem), JUDGED) for stem, title in topics().items()),
        ("Tests of conformance", measured(CONFORMANCE), JUDGED),
        ("For comparison only", measured(ILLUSTRATION),
         ("claim", "what is checked", "basis", "published", "measured")),
        ("Not testable here", [each for each in judgements if not each.measured],
         ("claim", "about", "published", "why not"))]
    return joined(*(_section(*section) for section in sections if section[1]))


def _tally(judgements: Sequence[Judgement]) -> Latex:
    def line(name: str, belongs: Callable[[Judgement], bool]) -> list[str]:
        counts = Counter(each.verdict for each in judgements
                         if each.claim.kind == MEASUREMENT and belongs(each))
        return [name, *(str(counts[verdict] or "") for verdict in OF_MEASUREMENTS)]

    return table(
        "l" + "R{.1}" * len(OF_MEASUREMENTS), [["", *(each.value for each in OF_MEASUREMENTS)]],
        [line(title, lambda each: each.claim.topic == stem) for stem, title in topics().items()],
        [line(f"on {'a ' * basis.startswith('real')}{basis}",
              lambda each: each.claim.basis == basis) for basis in BASES if basis != ARITHMETIC],
        [line("all", lambda each: True)])


def _mimalloc(judgements: Sequence[Judgement]) -> Latex:
    own = [each for each in judgements if each.claim.topic == "mimalloc" and each.measured
           and each.claim.kind == MEASUREMENT]
    later = "over mimalloc 3" * any(each.later for each in own)
    return table("llrrll", [["claim", "program", "published", "measured", "verdict", later]], [
        [each.claim.name, each.claim.experiment + ", RSS" * each.claim.figure.startswith("rss"),
         wording.published(each.claim), wording.with_interval(each.measured, "ratio"),
         _verdict(each.verdict), _later(each.later)] for each in own if each.measured])


def of_claims(judgements: Sequence[Judgement]) -> Tables:
    yield "table/tally", _tally(judgements)
    yield "table/mimalloc", _mimalloc(judgements)
    yield "table/arithmetic", _claims(
        [each for each in judgements if each.claim.kind == ARITHMETIC],
        ("claim", "what is checked", "published", "recomputed", "check"), "tabular")
    yield "table/claims", _appendix(judgements)
