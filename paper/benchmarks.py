"""The one reader of what `make bench` has stored. The paper measures none of that again."""
from __future__ import annotations

import dataclasses
import pathlib
import re

import stored
from report.results import Ratio

NUMBER = r"\d+(?:\.\d+)?"
FIGURE = re.compile(rf"({NUMBER})(?: \(({NUMBER})-({NUMBER})\))?")


@dataclasses.dataclass(frozen=True)
class Table:
    """Markdown cells. Every row is as long as the headings."""

    method: str
    headings: list[str]
    rows: list[list[str]]

    def column(self, heading: str) -> dict[str, str]:
        """By each row's first cell; empty if there is no such column."""
        if heading not in self.headings:
            return {}
        return {row[0]: row[self.headings.index(heading)] for row in self.rows}

    def transposed(self, corner: str) -> Table:
        headings, *rows = (list(column) for column in zip(self.headings, *self.rows))
        return Table(self.method, [corner, *headings[1:]], rows)


def figures(cell: str) -> list[Ratio]:
    """Those that a cell such as `0.94 (0.82-1.08) / 0.77` starts with; none for `failed`."""
    found = (FIGURE.match(part.strip("* ")) for part in cell.split(" / "))
    return [Ratio(*(float(end) for end in each.groups() if end)) for each in found if each]


def _cells(line: str) -> list[str]:
    return [cell.strip().replace("\\|", "|").replace("&lt;", "<")
            for cell in re.split(r"(?<!\\)\|", line)[1:-1]]


@dataclasses.dataclass(frozen=True)
class Benchmarks:
    folder: pathlib.Path = stored.FOLDER

    def part(self, name: str) -> stored.Stored | None:
        """A quick run is too short to rely on, and counts as none."""
        result = stored.load(name, self.folder)
        return None if result is None or result.quick else result

    def phrases(self, name: str) -> dict[str, str]:
        part = self.part(name)
        return {key: block.lines[0] for key, block in (part.blocks if part else {}).items()
                if not block.method}

    def table(self, name: str, block: str = "table") -> Table | None:
        part = self.part(name)
        if not part or block not in part.blocks:
            return None
        headings, _, *rows = map(_cells, part.blocks[block].lines)
        return Table(part.blocks[block].method, headings, rows)
