"""Miranda's post: the layout on real images, and our versions of Spur's and V3's collectors."""
from collections.abc import Sequence

from measuring import nearby
from report.results import Ratio, Results

from ..catalogue import PaperError, inputs
from ..lab import (NANOSECOND, Lab, again, ask_heap, counter, counters, exact, mean_ratio, ratio,
                   typical)
from ..store import Findings, Row
from .images import name_of, real_images

SPUR, V3 = "managed:preset=spur", "managed:preset=squeak-v3"
JUDGED_SURVIVAL = 0.02  # the workload's default
WORD_BYTES = 8
INCREMENTAL, STOPPING = "managed:pause=1ms", "managed"
CHURN_ENTRY_BYTES = 40  # live


def _shares(layouts: Sequence[Row]) -> dict[str, float]:
    """Of the images taken as one heap. The post gives growth as a share of the old heap, and its
    parts as shares of the new."""
    laid_out = [row for each in layouts for row in each["layouts"] if row["name"] == "spur32"]

    def old(key: str) -> float:
        return float(sum(each[key] for each in layouts))

    def new(key: str) -> float:
        return float(sum(each[key] for each in laid_out))

    return {"objects": old("objects"), "growth_share": new("growth_bytes") / old("bytes"),
            "mean_object_bytes": old("bytes") / old("objects"),
            "one_word_share": old("one_word_headers") / old("objects"),
            "odd_share": old("odd_slots") / old("objects"),
            **{f"{part}_share": new(f"{part}_growth_bytes") / new("bytes")
               for part in ("header", "rounding", "forwarding")}}


def images(lab: Lab) -> Findings:
    rows: list[Row] = []
    layouts: list[Row] = []
    for image in real_images(lab):
        layouts += ask_heap(image, "layout")
        if not layouts[-1]["exact"]:
            raise PaperError(f"{image}: it is not a Squeak V3 image")
        rows.append({"image": name_of(image), **_shares(layouts[-1:])})
    return Findings(exact(**_shares(layouts)), rows,
                    {"names": ", ".join(row["image"] for row in rows)})


def _workloads(lab: Lab) -> Sequence[str]:
    return lab.size(
        ("gcbench", "binary-trees:depth=16", "cache-churn:requests=1m", "survival:objects=10m"),
        ("gcbench:depth=12", "survival:objects=1m"))


def field_writes(lab: Lab) -> Findings:
    """Young collections only, since Spur's full ones mark and compact too."""
    v3, spur = (f"{spec}:trigger=limit:limit=4g" for spec in (V3, SPUR))
    results = lab.compare((v3, spur), "time", "--runs", 1, *_workloads(lab))

    def per_field(spec: str, name: str) -> list[float]:
        return [counter(results, spec, name, each) / counter(results, spec, "traced_fields", each)
                for each in results.workloads]

    v3_writes = per_field(v3, "field_writes")
    with_copy = [writes + copied / WORD_BYTES for writes, copied
                 in zip(per_field(spur, "field_writes"), per_field(spur, "copied_bytes"))]
    return Findings(exact(fewest_writes=min(v3_writes), most_writes=max(v3_writes),
                          writes_with_copy=min(with_copy)))


def _pauses(runs: Sequence[Results], spec: str, key: str, workload: str = "") -> list[float]:
    return [run.figure(workload or run.first_workload, spec, "pauses", key) for run in runs]


def _seconds(samples_ns: Sequence[float]) -> Ratio:
    return typical([NANOSECOND * each for each in samples_ns])


def scavenger(lab: Lab) -> Findings:
    workloads = _workloads(lab)
    runs = lab.single_runs((V3, SPUR, SPUR), *workloads, rounds=5)

    def young_over_spur(spec: str, names: Sequence[str]) -> Ratio:
        return mean_ratio((counters(runs, spec, "young_pause_ns", name),
                           counters(runs, SPUR, "young_pause_ns", name)) for name in names)

    def figures(names: Sequence[str]) -> dict[str, Ratio]:
        v3, spur = ([_pauses(runs, spec, "share", name) for name in names] for spec in (V3, SPUR))
        whole = [[1.0] * len(runs)] * len(names)
        return {"young_ratio": young_over_spur(V3, names), "share_ratio": mean_ratio(zip(v3, spur)),
                "v3_share": mean_ratio(zip(v3, whole)), "spur_share": mean_ratio(zip(spur, whole))}

    rows: list[Row] = [
        {"workload": name, **{key: each.value for key, each in figures([name]).items()}}
        for name in workloads]
    ends = {f"{pick.__name__}_ratio": pick(row["young_ratio"] for row in rows)
            for pick in (min, max)}
    return Findings({**figures(workloads), **exact(**ends)}, rows,
                    controls={"young_ratio": young_over_spur(again(SPUR), workloads)})


def scavenge_pause(lab: Lab) -> Findings:
    runs = lab.single_runs((SPUR,), f"survival:objects={lab.size('5m', '500k')}:"
                                    f"share={JUDGED_SURVIVAL}")
    return Findings({"pause_seconds": _seconds(_pauses(runs, SPUR, "p50_ns"))})


def full_collection(lab: Lab) -> Findings:
    link = lab.folder / "image"  # a spec cannot hold every file name
    link.symlink_to(real_images(lab)[0])
    size = inputs("spur")["full_heap_bytes"] // lab.size(1, 10)
    runs = lab.single_runs((SPUR,), f"heap-graph:file={nearby(link)}:size={size}:rounds=0",
                           rounds=5)
    return Findings({"pause_seconds": _seconds(counters(runs, SPUR, "forced_collection_ns"))})


def incremental(lab: Lab) -> Findings:
    """The heap has the size of the post's, and its objects are replaced at random."""
    live_bytes = inputs("spur")["full_heap_bytes"] // lab.size(1, 10)
    churn = f"churn:entries={live_bytes // CHURN_ENTRY_BYTES}:turnover=0.5"
    compacting = f"{STOPPING}:compact=sliding:compact-above=0:mark=reversal"
    runs = lab.single_runs((INCREMENTAL, STOPPING), churn, rounds=7)
    control = lab.single_runs((compacting,), churn, rounds=1)

    def cycle_ns(spec: str, among: Sequence[Results] = runs) -> list[float]:
        return [counter(run, spec, "full_pause_ns") / counter(run, spec, "full_collections")
                for run in among]

    return Findings(
        {"p99_seconds": _seconds(_pauses(runs, INCREMENTAL, "p99_ns")),
         "cycle_cost_ratio": ratio(cycle_ns(INCREMENTAL), cycle_ns(STOPPING)),
         "longest_seconds": _seconds(_pauses(runs, INCREMENTAL, "max_ns")),
         "stopped_seconds": _seconds(_pauses(runs, STOPPING, "max_ns")),
         **exact(cycle_growth=max(counters(runs, INCREMENTAL, "peak_cycle_growth")),
                 live_bytes=live_bytes)},
        controls={"p99_seconds": _seconds(_pauses(runs, STOPPING, "p99_ns")),
                  "cycle_cost_ratio": ratio(cycle_ns(compacting, control),
                                            cycle_ns(STOPPING, runs[-1:]))})


EXPERIMENTS = (images, field_writes, scavenger, scavenge_pause, full_collection, incremental)
