"""Allocators as the page names them: the marker from the plots, then the spec."""
from __future__ import annotations

import re
from typing import Sequence

from ..results import Results
from ..styles import allocator_styles
from .markup import Html, breakable, series, tag
from .pictures import key


class Names:
    def __init__(self, results: Results) -> None:
        self.styles = allocator_styles(results)

    def full(self, spec: str) -> Html:
        """With the number that stands for it in the plots, if there is one."""
        style = self.styles[spec]
        number = re.search(r" #\d+$", style.label) if style.label != spec else None
        return tag("span.name", key(style), tag("span", tag("bdi", breakable(spec)),
                                                tag("span.faint", number[0]) if number else ""))

    def short(self, spec: str) -> Html:
        """As in the plots, with the whole spec as a tooltip."""
        style = self.styles[spec]
        return tag("span.name", key(style), tag("bdi", breakable(style.label)), title=spec)

    def several(self, specs: Sequence[str], joiner: str = "and") -> Html:
        return series([self.short(spec) for spec in specs], joiner)
