"""The paper's figures. An allocator has the colour and marker that it has in the report."""
import contextlib
import itertools
import pathlib
from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from report.styles import MUTED, RULE, WELL_KNOWN

from ..benchmarks import Benchmarks
from ..store import Row, Run
from ..wording import number
from .predictions import TimeCase, memory_cases, memory_pairs, time_cases
from .values import has

PAGE_INCHES = 6.68
SETTINGS = {"font.size": 8, "axes.titlesize": 8.5, "pdf.fonttype": 42,
            "axes.spines.top": False, "axes.spines.right": False, "legend.frameon": False,
            "text.parse_math": False, "grid.color": RULE, "axes.axisbelow": True}
CURVE_STYLES = [WELL_KNOWN[name] for name in ("slab", "arena", "glibc")]


@contextlib.contextmanager
def _sheet(path: pathlib.Path, width: float, height: float) -> Iterator[Any]:
    """The same results give the same bytes, whatever the user's matplotlibrc."""
    with matplotlib.rc_context():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(SETTINGS)
        figure = Figure(figsize=(width, height), layout="constrained")
        yield figure
        figure.savefig(path, metadata={"CreationDate": None})


def _against_diagonal(axes: Any, series: dict[str, list[tuple[float, float]]],
                      ticks: Sequence[float], margin: float = 1.25) -> None:
    """Points on the diagonal are where the two axes agree."""
    for (label, points), style in zip(series.items(), itertools.cycle(CURVE_STYLES)):
        if points:
            style = WELL_KNOWN.get(label, style)
            axes.plot(*zip(*points), style.marker, color=style.colour, markersize=3, alpha=0.75,
                      label=label)
    values = [value for points in series.values() for point in points for value in point]
    ends = (min(values, default=1) / margin, max(values, default=1) * margin)
    axes.plot(ends, ends, color=MUTED, linewidth=0.7, zorder=0)
    axes.set(xscale="log", yscale="log")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_ticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.minorticks_off()
    axes.set(xlim=ends, ylim=ends)
    axes.grid()
    if not values:
        axes.text(0.5, 0.7, "not measured", ha="center", transform=axes.transAxes)


def _memory_panel(axes: Any, benchmarks: Benchmarks) -> None:
    # A figure that was rounded to 0 MiB has no place on a logarithmic axis.
    series = {label: [(max(replayed, 1), max(real, 1))
                      for real, replayed in memory_pairs(benchmarks, part)]
              for label, part in (("small programs", "behaviours"), ("servers", "servers"))}
    series["batch, by difference"] = [(case.expected, case.real)
                                      for case in memory_cases(benchmarks)]
    _against_diagonal(axes, series, (1, 3, 10, 30, 100, 300, 1000))
    axes.set(title="RSS, MiB", xlabel="replay", ylabel="real program")


def _time_panels(replayed: Any, expected: Any, cases: Sequence[TimeCase]) -> None:
    own = {name: [case for case in cases if case.allocator == name]
           for name in dict.fromkeys(case.allocator for case in cases)}
    _against_diagonal(replayed, {name: [(case.replayed, case.real.value) for case in each]
                                 for name, each in own.items()}, (0.25, 0.5, 1, 2, 4, 8, 16))
    replayed.set(title="Time over the baseline's", xlabel="replay")
    _against_diagonal(expected, {name: [(case.expected, case.real.value) for case in each]
                                 for name, each in own.items()},
                      (0.6, 0.8, 1, 1.2, 1.5, 2, 3), margin=1.08)
    for case in cases:
        if case.real.interval:
            expected.vlines(case.expected, *case.real.interval, color=MUTED, linewidth=0.4,
                            alpha=0.6, zorder=1)
    expected.set(title="Carried over in seconds", xlabel="expected from the replay")


def _predictions(benchmarks: Benchmarks, path: pathlib.Path) -> None:
    with _sheet(path, PAGE_INCHES, 2.35) as figure:
        memory, replayed, expected = figure.subplots(1, 3)
        _memory_panel(memory, benchmarks)
        _time_panels(replayed, expected, time_cases(benchmarks))
        for axes in (memory, replayed):
            if axes.get_legend_handles_labels()[0]:
                axes.legend(loc="upper left", handletextpad=0, borderaxespad=0, fontsize=7)


def _frames(rows: Sequence[Row], path: pathlib.Path) -> None:
    with _sheet(path, 0.8 * PAGE_INCHES, 1.8) as figure:
        axes = figure.subplots()
        for design, style in zip(("stack", "counted", "heap"), CURVE_STYLES):
            axes.plot(*zip(*sorted((row["escape"], row[design]) for row in rows)), label=design,
                      marker=style.marker, color=style.colour, markersize=3.5, linewidth=1)
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: number(value, "share")))
        axes.set(xlabel="frames that escape", ylabel="ns for each call", ylim=(0, None))
        axes.grid(axis="y")
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def save_all(run: Run, benchmarks: Benchmarks, folder: pathlib.Path) -> None:
    _predictions(benchmarks, folder / "predictions.pdf")
    if has(run, "frames"):
        _frames(run.findings("frames").rows, folder / "frames.pdf")
