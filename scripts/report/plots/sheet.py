"""Lays a plot's panels out on sheets of a paper's width, and saves each as SVG and PDF."""
from __future__ import annotations

import io
import math
from dataclasses import dataclass, replace
from typing import Any, Callable, Sequence

from matplotlib.artist import Artist
from matplotlib.backends.backend_pdf import FigureCanvasPdf
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.transforms import Affine2D

from ..styles import ALERT, MUTED, Style
from . import fonts
from .frame import Canvas, Frame, Point

COLUMN_PT, PAGE_PT, PAGE_HEIGHT_PT = 240, 504, 640  # of a two-column paper
VALUE_PT = 23  # the figures to the right of a panel of rows
BELOW_PT, GUTTER_PT = 32, 12
KEY_PT = 22
LINE_PT = fonts.TEXT_PT * fonts.LEADING + 1


@dataclass(frozen=True)
class Panel:
    title: str
    draw: Callable[[Frame], None]
    tag: str = ""  # tells titles apart that are cut, or that a PDF may lack letters for
    remark: str = ""  # under the title, such as who failed


@dataclass(frozen=True)
class Plot:
    name: str  # of its files; never the user's text
    title: str
    caption: str
    panels: Sequence[Panel]
    legend: Sequence[Style] = ()
    footnote: str = ""  # what a reader of the file alone has to know
    rows: Sequence[str] = ()  # the row labels, if the panels are made of rows


@dataclass(frozen=True)
class Cell:
    """Where a panel is on its sheet, from the top left, and the id of its group in the SVG."""
    group: str
    title: str
    box: tuple[float, float, float, float]  # x, y, width, height


@dataclass(frozen=True)
class Sheet:
    name: str
    svg: bytes
    pdf: bytes
    cells: list[Cell]


class _Group(Artist):  # type: ignore[misc]
    """Keeps a panel's artists in one SVG group, so that the page can show the panel alone."""

    def __init__(self, figure: Any, name: str) -> None:
        super().__init__()
        self.canvas = Canvas(figure, Affine2D().scale(1 / 72) + figure.dpi_scale_trans)
        self.set_gid(name)
        figure.add_artist(self)

    def get_children(self) -> list[Any]:
        return self.canvas.artists

    def draw(self, renderer: Any) -> None:
        renderer.open_group("panel", self.get_gid())
        for artist in sorted(self.canvas.artists, key=Artist.get_zorder):
            artist.draw(renderer)
        renderer.close_group("panel")


def _title_lines(panel: Panel, room: float) -> list[str]:
    lines = fonts.wrap(panel.title, room, 3, fonts.TITLE_PT, bold=True)
    if lines[-1].endswith("…") or not fonts.has_all(panel.title):
        return fonts.wrap(f"{panel.tag} {panel.title}", room, 3, fonts.TITLE_PT, bold=True)
    return lines


class _Grid:
    """The measures that all of a plot's panels share."""

    def __init__(self, plot: Plot) -> None:
        count = len(plot.panels)
        self.left = max(map(fonts.width, plot.rows)) + 7 if plot.rows else 32
        self.right = GUTTER_PT + VALUE_PT * bool(plot.rows)
        self.columns = 1 if count == 1 else 2 if count in (2, 4) or self.left > 52 else 3
        self.width = COLUMN_PT if count == 1 else PAGE_PT / self.columns
        if self.width - self.left - self.right < 70:
            self.columns, self.width = 1, self.left + self.right + 100
        self.text_room = self.width - GUTTER_PT - 2
        self.above = 7 + LINE_PT * max(len(_title_lines(panel, self.text_room)) + bool(panel.remark)
                                       for panel in plot.panels)
        row_height = 13 if len(plot.rows) <= 6 else 10.5
        curve_height = 98 if self.columns == 3 else 124
        self.inner_height = row_height * (len(plot.rows) + 0.2) if plot.rows else curve_height
        self.height = self.above + self.inner_height + BELOW_PT


def _draw_panel(canvas: Canvas, panel: Panel, grid: _Grid, x: float, top: float) -> None:
    lines = _title_lines(panel, grid.text_room)
    inner_top = top - grid.above
    baseline = inner_top + 5
    inner_width = grid.width - grid.left - grid.right

    def centre(text_width: float) -> float:
        """Over the axes, or as near to that as the cell allows."""
        return x + min(grid.left + inner_width / 2, grid.text_room + 2 - text_width / 2)

    if panel.remark:
        remark = fonts.elide(panel.remark, grid.text_room, fonts.SMALL_PT)
        canvas.text((centre(fonts.width(remark, fonts.SMALL_PT)), baseline), remark, "center",
                    fonts.SMALL_PT, color=ALERT)
        baseline += LINE_PT
    middle = centre(max(fonts.width(line, fonts.TITLE_PT, bold=True) for line in lines))
    for index, line in enumerate(reversed(lines)):
        canvas.text((middle, baseline + index * LINE_PT), line, "center", fonts.TITLE_PT,
                    weight="bold")
    panel.draw(Frame(canvas, (x + grid.left, inner_top - grid.inner_height),
                     (inner_width, grid.inner_height), grid.left - 2))


def _flow(widths: Sequence[float], depths: Sequence[float], room: float,
          column: float) -> tuple[float, list[Point]]:
    """Sets boxes in lines, each taking whole columns. Returns the depth and the boxes' corners."""
    x, y, depth, corners = 0.0, 0.0, 0.0, []
    for width, height in zip(widths, depths):
        if x + width > room:
            x, y = 0, depth
        corners.append((x, y))
        x, depth = x + column * math.ceil(width / column), max(depth, y + height)
    return depth, corners


class _Legend:
    """Entries in one line where they fit, otherwise in columns. The footnote comes under them."""

    def __init__(self, plot: Plot, width: float) -> None:
        texts = [fonts.wrap(style.label, width - KEY_PT - 12, 4) for style in plot.legend]
        widths = [KEY_PT + max(map(fonts.width, lines)) + 8 for lines in texts]
        columns = [1.0] if sum(widths) < width - len(widths) else [width / n for n in range(1, 7)]
        depth, corners = min((_flow(widths, [LINE_PT * len(lines) for lines in texts], width, each)
                              for each in columns), key=lambda flow: flow[0])
        self.entries = [(x + 2, y, style, lines)
                        for (x, y), style, lines in zip(corners, plot.legend, texts)]
        self.keys_height = depth + 2 * bool(depth)
        self.footnote = (fonts.wrap(plot.footnote, width - 6, 5, fonts.SMALL_PT)
                         if plot.footnote else [])
        self.height = self.keys_height + LINE_PT * len(self.footnote) + 3

    def draw(self, canvas: Canvas) -> None:
        for x, y, style, lines in self.entries:
            baseline = self.height - y - 7
            canvas.line([(x, baseline + 2.4), (x + KEY_PT - 4, baseline + 2.4)], style)
            canvas.markers([(x + KEY_PT / 2 - 2, baseline + 2.4)], style)
            for index, line in enumerate(lines):
                canvas.text((x + KEY_PT, baseline - index * LINE_PT), line)
        for index, line in enumerate(self.footnote):
            canvas.text((2, self.height - self.keys_height - 8 - index * LINE_PT), line,
                        size=fonts.SMALL_PT, color=MUTED)


def _saved(figure: Any, title: str) -> tuple[bytes, bytes]:
    """Without dates, so that the same results give the same files."""
    svg, pdf = io.BytesIO(), io.BytesIO()
    FigureCanvasSVG(figure).print_svg(svg, metadata={
        "Title": title, "Date": None, "Creator": None, "Format": None, "Type": None})
    FigureCanvasPdf(figure).print_pdf(pdf, metadata={
        "Title": title, "Creator": "alloclab", "CreationDate": None})
    return svg.getvalue(), pdf.getvalue()


def _sheet(plot: Plot, grid: _Grid, legend: _Legend) -> Sheet:
    height = math.ceil(len(plot.panels) / grid.columns) * grid.height + legend.height
    figure = Figure(figsize=(grid.columns * grid.width / 72, height / 72), dpi=72)
    cells = []
    for index, panel in enumerate(plot.panels):
        x, y = index % grid.columns * grid.width, index // grid.columns * grid.height
        cells.append(Cell(f"panel-{index + 1}", panel.title, (x, y, grid.width, grid.height)))
        _draw_panel(_Group(figure, cells[-1].group).canvas, panel, grid, x, height - y)
    legend.draw(_Group(figure, "legend").canvas)
    return Sheet(plot.name, *_saved(figure, plot.title), cells)


def render(plot: Plot) -> list[Sheet]:
    """NAME, then NAME-2 and so on where the panels overflow a page."""
    grid = _Grid(plot)
    legend = _Legend(plot, grid.columns * grid.width)
    most_rows = max(1, int((PAGE_HEIGHT_PT - legend.height) / grid.height))
    rows = math.ceil(len(plot.panels) / grid.columns)
    step = grid.columns * math.ceil(rows / math.ceil(rows / most_rows))
    return [_sheet(replace(plot, name=f"{plot.name}-{number}" if start else plot.name,
                           panels=plot.panels[start:start + step]), grid, legend)
            for number, start in enumerate(range(0, len(plot.panels), step), 1)]
