"""A replay makes the trace's calls: judged from the log of a malloc that watches it."""
import collections
import random

import pytest

from comparing import MIB, compare, odd, write_trace


def random_trace(seed, events, most_threads):
    """Lines, and the calls that each thread must make. Every size is unique, and names a block."""
    rng = random.Random(seed)
    lines, live, threads = ["malloc first 77 thread=0"], {"first": 77}, [0]
    expected = collections.defaultdict(list, {0: [("malloc", 77, 0)]})
    for step in range(1, events):
        if len(threads) < most_threads and rng.random() < 0.2:
            threads.append(step)
        thread, size, action = rng.choice(threads), step * 100 + 77, rng.random()
        if action < 0.03 and thread and expected[thread]:
            lines.append(f"exit thread={thread}")
            threads.remove(thread)
        elif action < 0.5 or not live:
            call = rng.choice(["malloc", "calloc", "memalign"])
            alignment = 2 ** rng.randrange(5, 13) if call == "memalign" else 0
            lines.append(f"{call} b{step} {size} thread={thread}"
                         + (f" align={alignment}" if alignment else ""))
            live[f"b{step}"] = size
            expected[thread].append((call, size, alignment))
        else:
            name = rng.choice(list(live)[-8:])
            expected[thread].append(("free", live.pop(name), 0))
            if action < 0.65:
                lines.append(f"realloc {name} {size} thread={thread}")
                live[name] = size
                expected[thread].append(("realloc", size, 0))
            else:
                lines.append(f"free {name} thread={thread}")
    return lines, [calls for calls in expected.values() if calls]


def logged_calls(log):
    sizes, calls = {}, collections.defaultdict(list)
    for line in log.read_text().splitlines():
        thread, call, result, block, size, alignment = line.split()
        if call != "free":
            sizes[result] = int(size)
            calls[thread].append((call, int(size), int(alignment)))
        elif block in sizes:  # the others are the C library's own
            calls[thread].append(("free", sizes.pop(block), 0))
    return list(calls.values())


@pytest.mark.parametrize("metric", ["time", "memory", "latency"])
@pytest.mark.parametrize("most_threads", [1, 4, 300])
def test_each_thread_makes_its_own_calls_in_order(tmp_path, metric, most_threads):
    lines, expected = random_trace(most_threads, 2500, most_threads)
    log = tmp_path / "log"
    compare(tmp_path / "out", [odd("none", log)], write_trace(tmp_path / "t", lines),
            metrics=metric)
    assert sorted(logged_calls(log)) == sorted(expected)


def test_one_thread_mode_keeps_the_recorded_order(tmp_path):
    lines, _ = random_trace(5, 500, 6)
    log = tmp_path / "log"
    out = compare(tmp_path / "out", [odd("none", log)], "--threads", "one",
                  write_trace(tmp_path / "t", lines))
    (calls,) = logged_calls(log)
    sizes = [size for call, size, _ in calls if call != "free"]
    assert sizes == sorted(sizes) and len(sizes) > 200
    assert out.results["method"]["threads"] == "one"


def test_a_moving_backend_puts_everyone_on_one_thread(tmp_path):
    lines, _ = random_trace(6, 500, 6)
    log = tmp_path / "log"
    out = compare(tmp_path / "out", ["slab:compact=two-finger", odd("none", log)],
                  write_trace(tmp_path / "t", lines))
    assert len(logged_calls(log)) == 1
    assert any("one thread" in note for note in out.results["method"]["notes"])


@pytest.mark.parametrize("allocators, flags", [
    (["glibc", "mimalloc", "jemalloc", "tcmalloc", "slab", "fsa", "arena", "nursery", "null"], []),
    (["mimalloc", "arena", "slab"], ["--requestor", "thread"]),
    (["slab:compact=two-finger", "nursery:move=on:size=64k"], []),
])
def test_sound_allocators_pass_verification(tmp_path, allocators, flags):
    lines, _ = random_trace(7, 800, 20)
    edges = ["malloc zero 0", "realloc zero 300", "calloc none 0", "free none"]
    out = compare(tmp_path / "out", allocators, "--verify", *flags,
                  write_trace(tmp_path / "t", lines + edges), metrics="time,memory")
    assert [row["status"] for row in out.rows] == ["ok"] * len(allocators)


@pytest.mark.parametrize("quirk, cause", [
    ("overlap", "had changed when it was freed"),
    ("dirty", "zeroed block"),
    ("forgetful", "after it was resized"),
    ("misaligned", "not aligned to 256"),
])
def test_verification_catches_a_broken_allocator(tmp_path, quirk, cause):
    trace = write_trace(tmp_path / "t", [
        "malloc a 177", "malloc b 177", "free a", "calloc c 277", "realloc c 377",
        "memalign d 77 align=256"])
    out = compare(tmp_path / "out", [odd(quirk)], "--verify", trace, status=1)
    assert cause in out.rows[0]["cause"]


def test_sizes_beyond_32_bits_arrive_whole(tmp_path):
    log, size = tmp_path / "log", 5_000_000_077
    trace = write_trace(tmp_path / "t", [f"malloc a {size}", "free a"])
    compare(tmp_path / "out", [odd("none", log)], trace, status=None)
    assert f" {size} " in log.read_text()


def test_a_producer_cannot_run_ahead_in_the_memory_pass(tmp_path):
    lines = ["malloc first 8 thread=main"]
    for _ in range(2000):
        lines += ["malloc a 50000 thread=main", "free a thread=consumer"]
    out = compare(tmp_path / "out", ["glibc"], write_trace(tmp_path / "t", lines), metrics="memory")
    assert out.rows[0]["memory"]["peak_live_bytes"] == 50008
    assert out.rows[0]["memory"]["peak_rss_bytes"] < MIB


def test_the_requestors_of_a_trace_reach_the_heap(tmp_path):
    trace = write_trace(tmp_path / "t", [f"malloc b{i} 40 requestor={i % 200 + 1}"
                                         for i in range(400)])
    peaks = [compare(tmp_path / mode, ["mimalloc"], "--requestor", mode, trace, metrics="memory")
             .rows[0]["memory"]["peak_rss_bytes"] for mode in ("none", "trace")]
    assert peaks[1] - peaks[0] > 199 * 4096  # a page for each of mimalloc's heaps


def test_a_producer_cannot_run_away_in_the_timed_pass(tmp_path):
    lines = ["malloc first 8 thread=main"]
    lines += [f"malloc late{i} 177 thread=consumer" for i in range(9)]
    lines += [f"malloc a {MIB} thread=main", "free a thread=consumer"] * 100
    out = compare(tmp_path / "out", [odd("slow")], "--touch", "pages", "--memory-limit", "48m",
                  write_trace(tmp_path / "t", lines))
    assert out.rows[0]["status"] == "ok"


def test_live_bytes_are_never_negative(tmp_path):
    out = compare(tmp_path / "out", ["null"], write_trace(tmp_path / "t", [f"malloc a {2 ** 63}"]),
                  metrics="memory", status=1)
    assert "2^63" in out.rows[0]["cause"] and "peak_live_bytes" not in out.results["workloads"][0]


@pytest.mark.parametrize("lines, cause", [
    ([f"memalign a 8 align={2 ** 62}"], f"8 bytes aligned to {2 ** 62}"),
    ([f"malloc b{i} 8 thread={i}" for i in range(8193)], "--threads one"),
], ids=["alignment", "threads"])
def test_a_trace_that_cannot_be_replayed_says_why(tmp_path, lines, cause):
    out = compare(tmp_path / "out", ["glibc"], write_trace(tmp_path / "t", lines), status=1)
    assert cause in out.rows[0]["cause"]
