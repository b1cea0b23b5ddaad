"""Where `record` puts its traces, and what it does when it cannot."""
import resource
import subprocess

import pytest

from product import ALLOCLAB, alloclab, run
from recording import SUBJECT, allocations, info, others, record


def disk_of(size):
    return lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


def test_a_full_disk_stops_the_recording_but_not_the_program(tmp_path):
    done = record(tmp_path, SUBJECT, "noise", 1000000, preexec_fn=disk_of(300000))
    assert done.stdout == "done\n"
    assert "has stopped" in done.stderr
    ours = info(tmp_path / "out.trace")
    assert not ours["complete"]
    assert 0 < ours["events"] < 2000000
    assert f"{ours['events']:,} events (cut short)" in done.stderr


@pytest.mark.parametrize("room, saved_beside", [(0, 0), (1000, 0), (300000, 1)])
def test_a_failed_recording_leaves_the_earlier_file(tmp_path, room, saved_beside):
    (tmp_path / "out.trace").write_text("earlier")
    record(tmp_path, SUBJECT, "noise", 500000, preexec_fn=disk_of(room))
    assert (tmp_path / "out.trace").read_text() == "earlier"
    assert len(others(tmp_path)) == saved_beside
    assert len(list(tmp_path.iterdir())) == 1 + saved_beside


def test_replacing_a_file_is_announced_and_follows_a_link(tmp_path):
    (tmp_path / "target").write_text("earlier")
    (tmp_path / "out.trace").symlink_to("target")
    assert "replacing" in record(tmp_path, SUBJECT, "churn", 1001, 3).stderr
    assert (tmp_path / "out.trace").is_symlink()
    assert allocations(tmp_path / "target") == {1001: 3}


@pytest.mark.parametrize("output", ["missing/out.trace", ".", "x" * 300])
def test_an_unusable_output_is_refused_before_the_command_runs(tmp_path, output):
    done = alloclab("record", "-o", output, "touch", "ran", cwd=tmp_path, status=1)
    assert f"cannot write {output}" in done.stderr
    assert not list(tmp_path.iterdir())


def test_messages_stay_out_of_the_trace_when_stderr_is_closed(tmp_path):
    script = """exec "$0" record -o out.trace --wait sh -c 'sleep 1.2 &' 2>&-"""
    run("sh", "-c", script, ALLOCLAB, cwd=tmp_path)
    assert all(info(trace)["complete"] for trace in [tmp_path / "out.trace", *others(tmp_path)])


def test_a_pipe_gets_the_busiest_trace(tmp_path):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    done = subprocess.run([ALLOCLAB, "record", "-o", "/dev/stdout", SUBJECT, "launch", "execv"],
                          env={"TMPDIR": str(scratch)}, capture_output=True, check=True)
    (tmp_path / "copy").write_bytes(done.stdout)
    assert allocations(tmp_path / "copy") == {1002: 500}
    assert not list(scratch.iterdir())


@pytest.mark.parametrize("words", [["true"], ["-o", "x"], ["-o", "x", "--"], ["-o", "-", "true"]])
def test_usage_errors(tmp_path, words):
    assert "--help" in alloclab("record", *words, cwd=tmp_path, status=2).stderr
