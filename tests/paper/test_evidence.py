"""What the paper takes from the stored results of `make bench`."""
import re

import pytest
import stored
from blocks import phrase, table
from paper.benchmarks import Benchmarks, figures
from paper.typeset import evidence
from report.results import Ratio

MEAN = "geometric mean"


def store(folder, part, headings, rows, quick=False, more=(), **phrases):
    blocks = [table("table", "A `method`.", headings, rows), *more,

              *(phrase(name, text) for name, text in phrases.items())]
    stored.save(stored.Stored(part, "2026-01-01", "a machine", quick,
                              {block.name: block for block in blocks}), folder)


def test_cells_read_as_they_were_written(tmp_path):
    rows = [["a|b <c>", "**0.94 (0.82-1.08) / 0.77**"], ["d", "failed"]]
    store(tmp_path, "whole", ["workload", "slab"], rows)
    assert Benchmarks(tmp_path).table("whole").rows == rows
    assert [figures(cell) for _, cell in rows] == [[Ratio(0.94, 0.82, 1.08), Ratio(0.77)], []]


@pytest.mark.parametrize("ours, rival, words", [
    ("0.80 (0.70-0.90) / 0.50", "2.00 / 1.50", ("base", "0.80 (0.70–0.90)", "is faster than")),
    ("1.20 (1.10-1.30) / 0.50", "0.60 / 0.25", ("rival", "2.00", "is slower than")),
    ("1.00 (0.90-1.10) / 0.50", "failed", ("base", "1.00 (0.90–1.10)", "is not shown to"))])
def test_the_words_follow_the_figures(tmp_path, ours, rival, words):
    store(tmp_path, "held-out", ["workload", "slab", "rival"], [[MEAN, ours, rival]],
          baseline="base")
    values = evidence.of_benchmarks(Benchmarks(tmp_path))
    for key, expected in zip(("fastest", "over fastest", "pace"), words):
        assert values[f"bench/held-out/{key}"].startswith(expected.replace("–", "--"))


def test_predictions_are_judged_by_the_real_programs(tmp_path):
    peaks = table("memory", "A method.", ["program", "base", "x"], [["a", "10.0", "18.0 / 20.0"]])
    store(tmp_path, "prediction", ["program", "x", "y"], [
        ["a", "0.50 / 0.90 / 1.10 (1.05-1.15)", "4.00 / 1.20 / 1.20 (1.10-1.30)"],
        ["b", "2.00 / 1.10 / 1.00 (0.80-1.20)", "0.80 / 0.95 / 0.50 (0.40-0.60)"],
        ["c", "failed", "failed"]], more=[peaks])
    values = evidence.of_benchmarks(Benchmarks(tmp_path))
    expected = {"pairs": "4", "decided": "3", "same side": "2", "smaller": "3", "covered": "2",
                "expected/worst": "90", "blind/worst": "100", "replayed/worst": "233",
                "commoner side": "2", "regret/worst": "10",
                "peak/expected/worst": "11", "peak/blind/worst": "100"}
    assert {key: re.match(r"\d+", values[f"bench/prediction/{key}"])[0]
            for key in expected} == expected


def test_a_part_that_is_absent_or_quick_gives_no_figure(tmp_path):
    store(tmp_path, "whole", ["workload", "slab"], [[MEAN, "0.85"]], quick=True, time="0.85")
    values = evidence.of_benchmarks(Benchmarks(tmp_path))
    assert values and all(key.endswith("/untestable") for key in values)
    assert "only whole" in values["bench/whole/untestable"]
