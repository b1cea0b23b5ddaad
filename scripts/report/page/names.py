"""Allocators as the page names them: the marker from the plots, then the spec."""
from __future__ import annotations

from typing import Sequence

from ..results import Results
from ..styles import allocator_styles
from .markup import Html, series, tag
from .pictures import key


class Names:
    def __init__(self, results: Results) -> None:
        self.styles = allocator_styles(results)

    def full(self, spec: str) -> Html:
        return tag("span.name", key(self.styles[spec]), tag("bdi", spec))

    def short(self, spec: str) -> Html:
        """As in the plots, with the whole spec as a tooltip."""
        style = self.styles[spec]
        return tag("span.name.short", key(style), tag("bdi", style.label), title=spec)

    def several(self, specs: Sequence[str], joiner: str = "and") -> Html:
        return series([self.short(spec) for spec in specs], joiner)
