"""A trace written in version 1 of the text form opens whole. The figures follow from its lines."""
import pathlib

import pytest

from comparing import compare
from product import alloclab
from recording import info

TEXT = pathlib.Path(__file__).with_name("version-1.txt")
KNOWN = {
    "command": "server --name café", "origin": "a script", "warnings": ["a stored warning"],
    "complete": True, "events": 15, "allocations": 7, "resizes": 1, "frees": 6, "thread_exits": 1,
    "zeroed_allocations": 1, "aligned_allocations": 2, "new_allocations": 1,
    "new_array_allocations": 1, "threads": 3, "requestors": 1, "cross_thread_frees": 2,
    "peak_live_bytes": 64 + 8192 + 2**20, "final_live_bytes": 64, "duration_ns": 2 * 10**9,
}


@pytest.mark.parametrize("imported", [False, True])
def test_info_knows_every_line(tmp_path, imported):
    if imported:
        alloclab("import", TEXT, "-o", tmp_path / "a.trace")
    found = info(tmp_path / "a.trace" if imported else TEXT)
    assert {key: found[key] for key in KNOWN} == KNOWN


def test_compare_replays_all_of_it(tmp_path):
    done = compare(tmp_path, ["glibc", "slab"], "--verify", TEXT, metrics="memory")
    [workload] = done.results["workloads"]
    assert (workload["operations"], workload["threads"]) == (14, 3)
    assert workload["peak_live_bytes"] == KNOWN["peak_live_bytes"]
    assert [row["memory"]["final_live_bytes"] for row in done.rows] == [64, 64]
