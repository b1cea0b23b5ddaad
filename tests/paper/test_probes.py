"""The probes that compute, against simple models."""
import math
import random

import pytest
from paper.catalogue import PaperError
from paper.lab import PROBES, json_output, mean_ratio, output, ratio, typical

CHOICES = {"best": lambda hole: (hole[1], hole[0]), "first": lambda hole: hole[0],
           "worst": lambda hole: (-hole[1], hole[0])}


def random_calls(seed):
    """A block's name, and its new size or None for a free."""
    rng, live = random.Random(seed), []
    for name in range(400):
        live.append(name)
        yield name, rng.choice((0, 8, 24, 100, 700, 5000))
        if rng.random() < 0.2:
            yield rng.choice(live), rng.randrange(1, 900)
        if rng.random() < 0.8:
            yield live.pop(rng.randrange(len(live))), None


def modelled_footprint(calls, policy, frees_first=False):
    placed, peak_top, peak_live = {}, 0, 0
    for name, size in calls:
        if size is None:
            del placed[name]
            continue
        if frees_first:
            placed.pop(name, None)
        units, spans = max(1, math.ceil(size / 16)), sorted(placed.values())
        ends = [0, *(start + length for start, length in spans)]
        holes = [(end, start - end) for end, (start, _) in zip(ends, spans) if start - end >= units]
        start = min(holes, key=CHOICES[policy])[0] if holes else ends[-1]
        peak_top = max(peak_top, start + units)
        peak_live = max(peak_live, units + sum(length for _, length in spans))
        placed[name] = start, units
    return peak_top / peak_live


@pytest.mark.parametrize("seed", range(3))
def test_the_fits_place_blocks_as_a_list_of_spans_does(tmp_path, seed):
    calls, seen, lines = list(random_calls(seed)), set(), []
    for name, size in calls:
        call = "r" if name in seen else "a"
        lines.append(f"f {name}" if size is None else f"{call} {name} {size}")
        seen.add(name)
    (tmp_path / "calls.rep").write_text("\n".join(["0", "400", str(len(lines)), "1", *lines, ""]))
    *real, shuffled = map(float, output(PROBES / "fits", tmp_path / "calls.rep",
                                        *(f"{policy}:0" for policy in CHOICES), "best:1").split())
    assert real == pytest.approx([modelled_footprint(calls, policy) for policy in CHOICES])
    assert 1 <= shuffled != real[0]
    assert float(output(PROBES / "fits", tmp_path / "calls.rep", "best:0:free-first")) == (
        pytest.approx(modelled_footprint(calls, "best", frees_first=True)))


JOBS = """alloclab-trace 2
malloc start-up 5000
free start-up
malloc older 100
trim 0
malloc a 10
free a
malloc b 20
realloc b 30
free b
free older
malloc kept 1
malloc c 120
free c
trim 0
free kept
malloc d 150
free d
trim 0
malloc exit 9000
"""


@pytest.mark.parametrize("most_blocks, held_bytes", [(0, 10 + 30 + 1 + 120), (1, 150)])
def test_a_region_keeps_only_what_is_born_and_dies_in_it(tmp_path, most_blocks, held_bytes):
    (tmp_path / "jobs.txt").write_text(JOBS)
    assert json_output(PROBES / "drag", tmp_path / "jobs.txt", most_blocks) == {
        "jobs": 2, "live_bytes": 150, "held_bytes": held_bytes}


def test_a_trace_without_jobs_has_no_drag(tmp_path):
    (tmp_path / "none.txt").write_text("alloclab-trace 2\nmalloc a 1\ntrim 0\n")
    with pytest.raises(PaperError, match="no job"):
        output(PROBES / "drag", tmp_path / "none.txt", 0)


def test_a_ratio_is_the_harness_s_trimmed_one():
    found = ratio([20, 21, 19, 20, 900], [10] * 5)
    assert found.value == pytest.approx((2 * 2 * 2.1) ** (1 / 3))
    assert 1.7 < found.low < found.value < found.high < 2.4
    assert mean_ratio([([2], [1]), ([8], [1])]).value == pytest.approx(4)
    assert typical([3]).interval is None
    with pytest.raises(PaperError, match="not above 0"):
        typical([1, 0])
