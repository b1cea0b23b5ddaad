"""A replay goes without transparent huge pages if its program did."""
import pathlib
import sys

import pytest

from comparing import compare
from product import alloclab
from recording import info

MODE = pathlib.Path("/sys/kernel/mm/transparent_hugepage/enabled")
HAS_HUGE_PAGES = (MODE.exists() and "[never]" not in MODE.read_text()
                  and "THP_enabled:\t1" in pathlib.Path("/proc/self/status").read_text())
PR_SET_THP_DISABLE = 41
PROGRAM = f"""import ctypes, sys
ctypes.CDLL(None).prctl({PR_SET_THP_DISABLE}, *map(ctypes.c_ulong, (int(sys.argv[1]), 0, 0, 0)))
blocks = [bytes([1]) * 1000 for _ in range(20000)]
"""


@pytest.mark.skipif(not HAS_HUGE_PAGES, reason="this process can have no huge pages")
@pytest.mark.parametrize("is_off", [False, True])
def test_the_replay_has_the_huge_pages_that_the_program_could_have(tmp_path, is_off):
    trace = tmp_path / "a.trace"
    alloclab("record", "-o", trace, "--", sys.executable, "-S", "-c", PROGRAM, int(is_off))
    assert info(trace)["huge_pages_off"] == is_off
    out = compare(tmp_path / "out", ["slab"], "--pace", "fast", "--cache-source", "simulated",
                  trace, metrics="memory,cache")
    assert ("huge pages turned off" in out.done.stdout + out.done.stderr) == is_off
    (row,) = out.rows
    pages = row["memory"]["peak_live_bytes"] / 4096
    assert (row["cache"]["tlb_misses"] > pages) == is_off
    assert not (is_off and row["memory"]["anon_huge_bytes"])


def test_the_flag_overrides_the_trace_and_diff_says_so(tmp_path):
    (tmp_path / "a.txt").write_text("alloclab-trace 3\nmalloc a 16\nhuge-pages-off\n")
    followed, forced = (compare(tmp_path / choice, ["glibc"], "--huge-pages", choice,
                                tmp_path / "a.txt", metrics="memory")
                        for choice in ("recorded", "system"))
    assert "turned off" not in forced.done.stdout + forced.done.stderr
    warning = alloclab("diff", followed.folder, forced.folder).stderr
    assert "only the earlier replays of a" in warning
