"""Parts of the benchmark, and what they make of failures."""
import math
import types

import pytest

import patterns
import prediction
import ratios
from bench import Bench
from report.results import Ratio


def test_a_failed_row_costs_only_its_own_figures(tmp_path):
    bench = Bench(tmp_path, quick=True)
    results = bench.compare("out", ratios.line_up(bench, "null"), "time,memory", *bench.rounds(9),
                            "threadtest:rounds=1", "empirical:file=missing.csv")
    table, *_, losses = ratios.cost_blocks(bench, ratios.costs_of(results), "")
    ours = results.ratio("time", "slab", "mimalloc", "threadtest:rounds=1")
    assert f"| {ours} / " in table.lines[2] and table.lines[2].count("failed") == 1
    assert losses.lines[0].endswith("failed on empirical:file=missing.csv")


@pytest.mark.parametrize("better, expected", [("higher", 0.25), ("lower", 4)])
def test_a_live_score_stands_for_time_whichever_way_is_better(better, expected, tmp_path):
    results = Bench(tmp_path).compare(
        "out", ("glibc:env.SCORE=2", "slab:env.SCORE=8"), "time,memory", "--runs", 1, "--live",
        "--no-replay", "--score", rf"{better}:\d+", "--", "sh", "-c", "echo $SCORE")
    (cost,) = ratios.live_costs(results).values()
    assert cost.time.value == pytest.approx(expected) and cost.peak
    assert [each.kind for each in results.workloads.values()] == ["live"]
    assert not (tmp_path / "out" / "recording.trace").exists()


def test_losses_and_means_follow_the_figures():
    costs = {"a": ratios.Cost(Ratio(1.05, 1.02, 1.08), Ratio(1.05)),
             "b": ratios.Cost(Ratio(1.05, 0.9, 1.2), Ratio(1.5)),
             "c": ratios.Cost(Ratio(1.3, 0.9, 1.8), Ratio(0.5))}
    meaned = ratios.with_mean({name: {"slab": cost} for name, cost in costs.items()})
    assert meaned[ratios.MEAN]["slab"].peak.value == pytest.approx(math.cbrt(1.05 * 1.5 * 0.5))
    assert ratios.losses(meaned, "slab") == (
        "slower on a (1.05); perhaps slower on c (1.30); larger on b (1.50)")


def timed(base_ns, ratio):
    return types.SimpleNamespace(baseline="base", first_workload="w", figure=lambda *_: base_ns,
                                 ratio=lambda *_: Ratio(ratio))


def test_a_replay_s_difference_is_carried_over_in_seconds():
    """The replay goes from 2 s to 5 s, so the program should go from 10 s to 13 s."""
    expected = prediction.carried_over(timed(2e9, 2.5), timed(10e9, 7), "w", "other")
    assert expected.value == pytest.approx(1.3)


def test_a_pattern_reports_the_memory_that_it_wrote_or_its_failure():
    assert 24 < patterns.rss_mib(patterns.Pattern("orphans", 2, 12, ""), "glibc") < 64
    assert patterns.rss_mib(patterns.Pattern("burst", 24, 0, "", is_final=True), "glibc") < 12
    assert patterns.rss_mib(patterns.Pattern("reserve", 1, 2**50, ""), "glibc") is None
