"""Version 3 says that the process had huge pages turned off, and only such a trace needs it."""
import pathlib

import pytest

from product import alloclab
from recording import exported, info

TRACE = pathlib.Path(__file__).with_name("version-3.trace")
TEXT = "alloclab-trace 3\nmalloc a 16\nhuge-pages-off\n"


def test_it_opens_whole_and_survives_the_text_form(tmp_path):
    assert TRACE.read_bytes()[8] == 3 and info(TRACE)["huge_pages_off"]
    (tmp_path / "a.txt").write_text("\n".join([*exported(TRACE), ""]))
    alloclab("import", tmp_path / "a.txt", "-o", tmp_path / "a.trace")
    assert info(tmp_path / "a.trace")["huge_pages_off"]
    assert "turned off" in alloclab("info", TRACE).stdout


@pytest.mark.parametrize("line, version", [("", 1), ("cpus 2", 2), ("huge-pages-off", 3)])
def test_a_trace_is_saved_as_the_lowest_version_that_holds_it(tmp_path, line, version):
    alloclab("import", "-", "-o", tmp_path / "a.trace", input=TEXT.replace("huge-pages-off", line))
    assert (tmp_path / "a.trace").read_bytes()[8] == version
    assert info(tmp_path / "a.trace")["huge_pages_off"] == (version == 3)


def test_an_earlier_version_cannot_hold_it(tmp_path):
    refusal = alloclab("info", "-", input=TEXT.replace("3", "2"), status=1).stderr
    assert "line 3" in refusal and "needs 'alloclab-trace 3'" in refusal
    (tmp_path / "a.trace").write_bytes(TRACE.read_bytes()[:8] + b"\2" + TRACE.read_bytes()[9:])
    assert "unknown or out of place" in alloclab("info", tmp_path / "a.trace", status=1).stderr
