"""Plots in the page. Each panel is cut from its sheet, so that panels reflow in a narrow window."""
from __future__ import annotations

import functools
import re
from typing import Iterator, Sequence
from xml.etree import ElementTree

from matplotlib.markers import MarkerStyle

from ..plots.frame import MARKER_PT, MARKER_SCALE
from ..plots.sheet import Plot, Sheet
from ..styles import Style
from .markup import Html, join, tag

PIXELS_PER_POINT = 1.8  # the least at which a panel is shown, where the window allows
LONG_DECIMALS = re.compile(r"(\.\d\d)\d+")


@functools.lru_cache(maxsize=None)
def _outline(marker: str) -> str:
    shape = MarkerStyle(marker)
    path = shape.get_path().transformed(shape.get_transform().frozen().scale(100))
    scale = 2 * MARKER_PT * MARKER_SCALE.get(marker, 1) / 100
    return " ".join(f"{x * scale:.1f},{-y * scale:.1f}" for x, y in path.to_polygons()[0])


def key(style: Style, line: bool = False) -> Html:
    """The marker, and the line if asked for, as they look in the plots."""
    parts, half, thickness = [], 15 if line else 7, 1.7 * style.line_width
    if line and style.dashes is not None:
        dashes = " ".join(f"{length * thickness:.1f}" for length in style.dashes)
        parts.append(tag("path", d="M-15 0H15", stroke=style.colour, stroke_width=f"{thickness:g}",
                         stroke_dasharray=dashes or "none"))
    if style.marker:
        parts.append(tag("polygon", points=_outline(style.marker), stroke=style.colour,
                         fill="#fff" if style.hollow else style.colour,
                         stroke_width="1.5" if style.hollow else "0.6"))
    return tag("svg.key", parts, viewBox=f"{-half} -7 {2 * half} 14", width=str(2 * half),
               height="14", aria_hidden="true")


def _inline(element: ElementTree.Element, prefix: str) -> Html:
    """Without namespaces or idle groups, and with ids that no other sheet has."""
    name = element.tag.rpartition("}")[2]
    attributes = {full.rpartition("}")[2]: " ".join(LONG_DECIMALS.sub(r"\1", value).split())
                  for full, value in element.attrib.items() if (name, full) != ("g", "id")}
    if "id" in attributes:
        attributes["id"] = prefix + attributes["id"]
    if "href" in attributes:
        attributes["href"] = "#" + prefix + attributes["href"][1:]
    inside = join(element.text or "" if name == "text" else "",
                  (_inline(child, prefix) for child in element))
    return inside if name == "g" and not attributes else tag(name, inside, **attributes)


def _panels(plot: Plot, sheet: Sheet) -> Iterator[Html]:
    groups = {element.get("id"): element for element in ElementTree.fromstring(sheet.svg).iter()}
    for cell in sheet.cells:
        yield tag("svg.panel", _inline(groups[cell.group], f"{sheet.name}-"), role="img",
                  viewBox=" ".join(f"{part:g}" for part in cell.box),
                  aria_label=f"{plot.title}: {cell.title}")


def figure(plot: Plot, sheets: Sequence[Sheet]) -> Html:
    legend = [tag("li", key(style, style.dashes is not None), tag("span", style.label))
              for style in plot.legend]
    files = ", ".join(f"plots/{sheet.name}" for sheet in sheets)
    return tag(
        "figure.single" if len(plot.panels) == 1 else "figure",
        tag("figcaption", tag("h3", plot.title), tag("p", f"{plot.caption} {plot.footnote}")),
        tag("ul.legend", legend) if legend else "",
        tag("div.panels", (_panels(plot, sheet) for sheet in sheets),
            style=f"--panel:{sheets[0].cells[0].box[2] * PIXELS_PER_POINT:.0f}px"),
        tag("p.files", f"{files} (.svg, .pdf)"), id=plot.name)
