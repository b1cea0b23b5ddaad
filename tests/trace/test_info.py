"""`info`, on streams small enough to work out by hand."""
import json

import pytest

from product import alloclab
from recording import info

STREAM = """alloclab-trace 1
malloc a 16
calloc b 17 requestor=9
memalign c 4096 align=64 family=new thread=1
realloc a 100 thread=1 time=2000000
free a thread=1
free b thread=1 time=5000000
exit thread=1
malloc d 0 family=array
"""


def saved(tmp_path, text):
    (tmp_path / "in.txt").write_text(text)
    alloclab("import", tmp_path / "in.txt", "-o", tmp_path / "in.trace")
    return tmp_path / "in.trace"


def buckets(distribution):
    return [(each["from"], each["to"], each["count"], each["bytes"]) for each in distribution]


def test_counts_and_distributions(tmp_path):
    ours = info(saved(tmp_path, STREAM))
    expected = dict(events=8, allocations=4, resizes=1, frees=2, thread_exits=1, threads=2,
                    zeroed_allocations=1, aligned_allocations=1, new_allocations=1,
                    new_array_allocations=1, requestors=1, requested_bytes=4229, largest_size=4096,
                    peak_live_bytes=4213, final_live_bytes=4096, peak_live_blocks=3,
                    final_live_blocks=2, cross_thread_frees=1, cross_thread_free_share=0.5,
                    duration_ns=5000000, complete=True)
    assert {key: ours[key] for key in expected} == expected
    assert buckets(ours["sizes"]) == [
        (0, 0, 1, 0), (9, 16, 1, 16), (17, 32, 1, 17), (65, 128, 1, 100), (2049, 4096, 1, 4096)]
    assert buckets(ours["lifetimes_events"]) == [(3, 4, 2, 117)]
    assert buckets(ours["lifetimes_ns"]) == [(2**20 + 1, 2**21, 1, 100), (2**22 + 1, 2**23, 1, 17)]


def test_the_text_form(tmp_path):
    lines = [" ".join(line.split())
             for line in alloclab("info", saved(tmp_path, STREAM)).stdout.splitlines()]
    assert "cross-thread frees 1 (50.0% of frees)" in lines
    assert "16 B 2 40.0% 0.4% " + "#" * 16 in lines
    assert "never freed 2 50.0% 97.2% " + "#" * 20 in lines


def test_what_was_not_measured_is_null(tmp_path):
    trace = saved(tmp_path, "alloclab-trace 1\nmalloc a 1\n")
    ours = info(trace)
    assert ours["duration_ns"] is ours["lifetimes_ns"] is ours["cross_thread_free_share"] is None
    assert "in time" not in alloclab("info", trace).stdout


def test_totals_beyond_64_bits(tmp_path):
    size = 2**63 - 1
    trace = saved(tmp_path, f"alloclab-trace 1\nmalloc a {size}\n" + f"realloc a {size}\n" * 2)
    assert info(trace)["requested_bytes"] == pytest.approx(3 * size)
    assert "never freed" in alloclab("info", trace).stdout


def test_a_cut_file_warns_and_a_damaged_one_fails(tmp_path):
    trace = saved(tmp_path, STREAM)
    whole = trace.read_bytes()
    trace.write_bytes(whole[:-1])
    done = alloclab("info", "--json", trace)
    assert "cut short" in done.stderr
    assert (json.loads(done.stdout)["events"], json.loads(done.stdout)["complete"]) == (8, False)
    trace.write_bytes(whole[:30] + b"?" + whole[31:])
    done = alloclab("info", trace, status=1)
    assert f"{trace}: damaged in the chunk at offset 12" in done.stderr
    assert done.stdout == ""


def test_a_later_version_is_refused(tmp_path):
    trace = saved(tmp_path, STREAM)
    trace.write_bytes(trace.read_bytes()[:8] + b"\4" + trace.read_bytes()[9:])
    assert "version 4" in alloclab("info", trace, status=1).stderr


def test_control_characters_do_not_reach_the_terminal(tmp_path):
    trace = saved(tmp_path, STREAM).rename(tmp_path / "a\033[2Jb")
    assert "\033" not in alloclab("info", trace).stdout
