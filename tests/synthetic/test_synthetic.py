"""The synthetic workloads through `compare`, on real allocators."""
import csv
import re

import pytest

from counting_malloc import counting_malloc, last_counts
from product import ROOT, alloclab

SMALL = [
    "larson:slots=200:steps=2000:generations=3", "xmalloc:batches=20:batch=200:backlog=3",
    "cache-scratch:rounds=20:writes=100", "cache-thrash:rounds=20:writes=100",
    "mstress:rounds=2:blocks=100", "threadtest:rounds=5:objects=1000",
    "alloc-test:slots=2000:steps=5000", "glibc-simple:blocks=1",
    "malloc-large:steps=6:min-size=200k:max-size=600k", "ptr-table:entries=3000:rounds=2",
    "rotate:population=32k:rounds=1:bulk=on", "requests:requests=40:open=8:blocks=50",
    "generational:objects=10k:old-life=2000", "fragment:population=256k", "small-sized:calls=2000",
]


def compare(tmp_path, allocators, metrics, *workloads):
    out = tmp_path / "out"
    alloclab("compare", "-a", allocators, "-m", metrics, "--runs=1", "--repeats=1", "--no-report",
             "--overwrite", "-o", out, *workloads)
    with open(out / "summary.csv", newline="") as summary:
        return list(csv.DictReader(summary))


@pytest.mark.parametrize("threads, allocators", [
    (1, "mimalloc,arena,nursery:move=on,slab:compact=two-finger"), (9, "glibc,slab,fsa")])
def test_every_workload_runs_and_ends_with_the_same_live_bytes(threads, allocators, tmp_path):
    rows = compare(tmp_path, allocators, "memory", *(f"{spec}:threads={threads}" for spec in SMALL))
    assert [row["status"] for row in rows] == ["ok"] * len(SMALL) * len(allocators.split(","))
    assert len({(row["workload"], row["final_live_bytes"]) for row in rows}) == len(SMALL)


def test_the_operations_behind_a_time_are_the_calls_that_malloc_saw(tmp_path):
    for spec in SMALL:
        row, = compare(tmp_path, counting_malloc(COUNTS=tmp_path / "counts"), "time", spec)
        operations = float(row["total_ns"]) / float(row["ns_per_op"])
        counts = last_counts(tmp_path / "counts")
        calls = counts.allocations + counts.resizes + counts.frees
        assert -1 < calls - operations < 100, spec  # opening and new threads make a few


def test_null_is_refused_since_blocks_are_written(tmp_path):
    rows = compare(tmp_path, "glibc,null", "time", SMALL[0])
    assert [row["status"] for row in rows] == ["ok", "unsupported"]


def test_the_manual_has_every_option_with_its_default():
    page = (ROOT / "docs" / "workloads.md").read_text()
    for name in (spec.split(":")[0] for spec in SMALL):
        options = set(re.findall(r"^ +([a-z-]+=\S+)", alloclab("list", name).stdout, re.M))
        row, = re.findall(rf"^\| `{name}` \| `threads=\d.*$", page, re.M)
        assert set(re.findall(r"`([a-z-]+=[^`]+)`", row)) == options - {"seed=1"}, name
