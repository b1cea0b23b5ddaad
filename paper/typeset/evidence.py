"""What the paper takes from `make bench`: its tables, its phrases, and what follows from them."""
from __future__ import annotations

import re
from collections.abc import Iterator

from ratios import MEAN, NOTABLY_LARGER
from report.results import Ratio

from ..benchmarks import Benchmarks, Table, figures
from ..wording import listed
from .latex import Latex, from_markdown, table
from .predictions import of_predictions


Values = Iterator[tuple[str, str]]
PARTS = ("held-out", "whole", "cold", "mimalloc-bench", "servers", "behaviours", "under-load",
         "ablation", "prediction", "traces")
LONGEST_UNWRAPPED = 40


def _against_best(costs: Table, baseline: str) -> Values:
    """The baseline has no column, since all its ratios are 1."""
    means = {name: figures(costs.column(name).get(MEAN, "")) for name in costs.headings[1:]}
    ours = means.pop("slab", [])
    peers = {baseline: [Ratio(1)] * 2, **{name: each for name, each in means.items()
                                          if len(each) == 2}}
    for place, label in enumerate(("fastest", "leanest")[:len(ours)]):
        best = min(peers, key=lambda name: peers[name][place].value)
        quotient = Ratio(ours[place].value / peers[best][place].value)
        yield label, best
        yield f"over {label}", str(ours[place] if best == baseline else quotient)
    yield "programs", listed([row[0] for row in costs.rows if row[0] != MEAN])
    if ours:
        yield "pace", ("is not shown to differ in time from" if not ours[0].excludes_one()
                       else "is faster than" if ours[0].value < 1 else "is slower than")


def _of_ablation(ablation: Table) -> Values:
    means = {name: found[0] for name, cell in ablation.column("mean time / peak RSS").items()
             if (found := figures(cell))}
    for label, names in (
            ("paying", [name for name, each in means.items() if each.inverse().is_below_one]),
            ("costing", [name for name, each in means.items() if each.is_below_one])):
        yield label, listed([f"{name} ({means[name].value:.2f})" for name
                             in sorted(names, key=lambda name: -means[name].value)]) or "none"
    patterns = {name: found[0].value for name, cell
                in ablation.column("highest RSS in a pattern").items() if (found := figures(cell))}
    yield "saving", listed([f"{name} ({value:.2f})" for name, value in patterns.items()
                            if value > NOTABLY_LARGER]) or "none"


def _to_fit(name: str, found: Table) -> Table:
    """The manual's pages are wider than the paper's."""
    if name == "held-out":
        return found.transposed("allocator")
    if name != "ablation":
        return found
    kept = [place for place, each in enumerate(found.headings) if each != "highest peak RSS"]
    headings, *rows = ([re.sub(r"(?<=, `)([\w-]+):[^`]*", r"\1", row[place]) for place in kept]
                       for row in (found.headings, *found.rows))
    return Table(found.method, headings, rows)


def _typeset(found: Table) -> Latex:
    def alignment(place: int) -> str:
        is_long = max(len(row[place]) for row in found.rows) > LONGEST_UNWRAPPED
        return "L{.3}" if is_long else "l" if place == 0 else "r"

    return table("".join(map(alignment, range(len(found.headings)))),
                 [[from_markdown(each) for each in found.headings]],
                 [[from_markdown(cell) for cell in row] for row in found.rows])


def _of_part(benchmarks: Benchmarks, name: str) -> Values:
    part, found, phrases = benchmarks.part(name), benchmarks.table(name), benchmarks.phrases(name)
    if not (part and found):
        yield "untestable", f"`make bench BENCH='--only {name}'` measures it."
        return
    yield from phrases.items()
    yield "method", f"{found.method} Measured on {part.date}."
    yield "table", _typeset(_to_fit(name, found))
    if name in ("held-out", "whole"):
        yield from _against_best(found, benchmarks.phrases("held-out").get("baseline",
                                                                           "the baseline"))
    if name == "ablation":
        yield from _of_ablation(found)


def of_benchmarks(benchmarks: Benchmarks) -> dict[str, str]:
    found = {f"bench/{name}/{key}": text for name in PARTS
             for key, text in _of_part(benchmarks, name)}
    found |= {f"bench/{key}": text for key, text in of_predictions(benchmarks)}
    return {key: from_markdown(text) for key, text in found.items()}
