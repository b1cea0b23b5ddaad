"""Johnstone and Wilson's sequential fits, simulated on our traces."""
import pathlib
import statistics

from report.results import Ratio

from ..lab import PROBES, Lab, exact, mean_ratio, output, ratio, side_by_side
from ..store import Findings, Row

RUNS = ("best", "first", "worst", "free_first", "shuffled", "reshuffled")
RECORDINGS = 5
# By trace and then by run, the highest address used over the most bytes live.
Footprints = dict[str, dict[str, float]]


def _simulated(lab: Lab, recording: int) -> Footprints:
    """Each recording is shuffled in orders of its own."""
    def footprints(trace: pathlib.Path) -> dict[str, float]:
        printed = output(PROBES / "fits", trace, "best:0", "first:0", "worst:0",
                         "best:0:free-first", *(f"best:{2 * recording + seed}" for seed in (1, 2)))
        return dict(zip(RUNS, map(float, printed.split())))

    traces = lab.traces(*lab.size((), ("ruby",)), folder=lab.folder / str(recording))
    traces.sort(key=lambda trace: -trace.stat().st_size)
    return dict(zip((trace.stem for trace in traces), side_by_side(footprints, traces)))


def _waste(recordings: list[Footprints], run: str, *traces: str) -> Ratio:
    """Over the traces that are named, or all."""
    mean = mean_ratio(([each[trace][run] for each in recordings], [1] * len(recordings))
                      for trace in traces or recordings[0])
    return Ratio(*(max(end - 1, 0) for end in (mean.value, *(mean.interval or ()))))


def fits(lab: Lab) -> Findings:
    """Recordings of one program differ, in the order of its threads if in nothing else."""
    recordings = [_simulated(lab, number) for number in range(lab.size(RECORDINGS, 1))]
    rows: list[Row] = [{"trace": trace, **{run: _waste(recordings, run, trace).value
                                           for run in RUNS}} for trace in sorted(recordings[0])]
    mean = {run: _waste(recordings, run) for run in RUNS}
    each = {run: [_waste([one], run).value for one in recordings] for run in RUNS}
    highest = max(rows, key=lambda row: float(max(row["best"], row["first"])))
    return Findings(
        {**{f"{run}_waste": mean[run] for run in RUNS},
         "shuffled_ratio": ratio(each["shuffled"], each["best"]),
         **exact(highest_waste=max(highest["best"], highest["first"]), recordings=len(recordings),
                 median_waste=statistics.median(row["best"] for row in rows), traces=len(rows),
                 raised=sum(row["shuffled"] > row["best"] for row in rows))},
        [*rows, {"trace": "geometric mean", **{run: mean[run].value for run in RUNS}}],
        {"highest": highest["trace"]},
        {"best_waste": mean["worst"], "first_waste": mean["worst"],
         "shuffled_ratio": ratio(each["shuffled"], each["reshuffled"])})


EXPERIMENTS = (fits,)
