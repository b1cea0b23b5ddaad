"""A pass that fails costs only its own figures."""
import json
import os

import pytest

from comparing import compare, odd, small_trace
from product import alloclab

COLUMNS = {"time": "ns_per_op", "memory": "peak_rss_bytes", "latency": "alloc_p50_ns"}
METRICS = ",".join(COLUMNS)


def crashing_in(run, tmp_path):
    return f"{odd('none')}:env.ODD_RUN={run}:env.ODD_RUNS={tmp_path / 'runs'}"


def measured(row):
    return [name for name, column in COLUMNS.items() if row[column]]


@pytest.mark.parametrize("name, run", [("time", 2), ("memory", 4), ("latency", 6)])
def test_the_second_run_of_a_pass_fails(tmp_path, name, run):
    out = compare(tmp_path / "out", [crashing_in(run, tmp_path), "glibc"],
                  small_trace(tmp_path / "t", blocks=1), metrics=METRICS, runs=2, status=1)
    hurt, whole = out.summary
    assert measured(whole) == list(COLUMNS) and not whole["cause"]
    assert measured(hurt) == [other for other in COLUMNS if other != name]
    assert hurt["status"] == "ok" and list(out.rows[0]["failed_passes"]) == [name]
    assert hurt["cause"].startswith(f"the {name} pass failed: the worker crashed")
    assert f"the {name} pass failed" in out.done.stderr
    (line,) = (line for line in out.done.stdout.splitlines() if "pass failed" in line)
    assert line.split()[0].isdigit() == (name != "time")  # its bytes are not ranked among times


def test_a_failed_simulation_keeps_the_rest_and_is_a_regression(tmp_path):
    (tmp_path / "valgrind").write_text("#!/bin/sh\necho unhandled instruction >&2\nexit 1\n")
    (tmp_path / "valgrind").chmod(0o755)
    trace = small_trace(tmp_path / "t")
    before = compare(tmp_path / "before", ["glibc"], trace, metrics=METRICS)
    out = compare(tmp_path / "out", ["glibc"], "--cache-source", "simulated", trace, status=1,
                  metrics=METRICS + ",cache",
                  env=os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"})
    (row,) = out.summary
    assert measured(row) == list(COLUMNS) and not row["ll_misses"]
    assert "the cache pass failed" in row["cause"] and "unhandled instruction" in row["cause"]
    done = alloclab("diff", "--threshold", "900%", before.folder, out.folder, status=1)
    assert "partly failed" in done.stdout
    assert "partly failed" not in alloclab("diff", out.folder, out.folder).stdout


def test_failing_another_pass_is_a_regression_and_failing_fewer_is_none(tmp_path):
    trace = small_trace(tmp_path / "t", blocks=1)
    whole = compare(tmp_path / "whole", ["glibc", "slab"], trace, metrics=METRICS, runs=2)
    stored = json.loads((whole.folder / "results.json").read_text())

    def failing(*passes):
        row = {key: value for key, value in stored["rows"][1].items() if key not in passes}
        row |= {"cause": "it crashed", "failed_passes": dict.fromkeys(passes, "it crashed")}
        if not passes:
            row = {key: row[key] for key in ("workload", "allocator", "cause")}
            row["status"] = "failed"
        folder = tmp_path / "-".join(("failing", *passes))
        folder.mkdir()
        rows = [stored["rows"][0], row]
        (folder / "results.json").write_text(json.dumps(stored | {"rows": rows}))
        return folder

    altogether, in_memory, in_latency = failing(), failing("memory"), failing("latency")
    for before, after, status in ((altogether, in_memory, 0), (in_memory, in_latency, 1)):
        done = alloclab("diff", "--threshold", "900%", before, after, status=status)
        assert "partly failed" in done.stdout


def test_a_row_whose_every_pass_fails_is_a_failed_row(tmp_path):
    out = compare(tmp_path / "out", [odd("crash")], small_trace(tmp_path / "t"), metrics=METRICS,
                  status=1)
    assert out.rows[0].keys() == {"workload", "allocator", "status", "cause"}
    assert out.rows[0]["status"] == "failed"


def test_one_that_hangs_from_the_start_is_waited_for_once(tmp_path):
    spec = f"{odd('hang')}:env.ODD_RUNS={tmp_path / 'runs'}"
    out = compare(tmp_path / "out", [spec], "--time-limit", "1s", small_trace(tmp_path / "t"),
                  metrics=METRICS, status=1)
    assert out.rows[0]["status"] == "failed"
    assert sum(runs.stat().st_size for runs in tmp_path.glob("runs")) <= 1
