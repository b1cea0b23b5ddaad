"""The benchmarks read a comparison's results as `compare` itself does."""
import json

import pytest

from comparing import compare, small_trace
from measuring import Results, geometric_mean


@pytest.fixture
def measured(tmp_path):
    traces = [small_trace(tmp_path / name) for name in ("one", "two")]
    return compare(tmp_path / "out", ["glibc", "slab"], *traces, metrics="time,memory", runs=3)


def test_a_ratio_turned_round_turns_its_interval_too(measured):
    results = Results(measured.folder)
    stored = measured.rows[1]["time"]
    turned = results.time_ratio("glibc", "slab", "one")
    assert (turned.value, turned.low, turned.high) == pytest.approx(
        (1 / stored["ratio"], 1 / stored["ratio_high"], 1 / stored["ratio_low"]))


def test_a_run_that_grew_by_nothing_has_a_ratio(measured):
    for row, peak in zip(measured.rows, (0, 16384, 4096, 0)):
        row["memory"]["peak_rss_bytes"] = peak
    (measured.folder / "results.json").write_text(json.dumps(measured.results))
    ratios = Results(measured.folder).peak_ratios("slab", "glibc")
    assert geometric_mean(ratios.values()).value == pytest.approx(2)
