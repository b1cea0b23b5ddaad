"""How `record` follows processes, treats signals, and explains what it could not see."""
import os
import shutil
import signal

import pytest

from product import ALLOCLAB, BUILD, alloclab, run, run_sanitized
from recording import PROGRAMS, SUBJECT, allocations, info, others, record, recording_in_background


def test_input_output_and_status_are_the_commands(tmp_path):
    done = record(tmp_path, "sh", "-c", "cat; echo oops >&2; exit 42", input="text\n", status=42)
    assert done.stdout == "text\n"
    assert done.stderr.startswith("oops\n")


def test_signal_settings_and_limits_are_handed_down(tmp_path):
    show = ["grep", "-hE", "^Sig(Ign|Blk)|open files", "/proc/self/status", "/proc/self/limits"]
    prepare = ["sh", "-c", 'trap "" HUP; ulimit -Sn 200; exec "$@"', "sh"]
    recorded = run(*prepare, ALLOCLAB, "record", "-o", tmp_path / "out.trace", *show)
    assert recorded.stdout == run(*prepare, *show).stdout


def test_closed_descriptors_and_a_new_directory(tmp_path):
    alloclab("record", "-o", "out.trace", SUBJECT, "close", cwd=tmp_path)
    assert info(tmp_path / "out.trace")["allocations"] == 200010
    assert [allocations(trace) for trace in others(tmp_path)] == [{1002: 5}]


@pytest.mark.parametrize("how", ["fork", "raw"])
def test_a_child_has_its_own_trace_without_the_inherited_blocks(tmp_path, how):
    done = record(tmp_path, SUBJECT, "fork", how)
    assert allocations(tmp_path / "out.trace") == {1001: 1, 1002: 1, 1005: 1000}
    [child] = others(tmp_path)
    assert child.name in done.stderr
    assert allocations(child) == {1003: 1, 1004: 100}
    assert info(child)["frees"] == 100
    assert [text[-3:] for text in info(child)["warnings"] if "inherited" in text] == [": 1"] * 2


def test_many_children_at_once(tmp_path):
    done = record(tmp_path, SUBJECT, "fork-many", 100)
    assert allocations(tmp_path / "out.trace") == {1001: 100}
    assert len(list(tmp_path.iterdir())) == 100
    assert "60 smaller traces" in done.stderr


@pytest.mark.parametrize("how", ["posix_spawn", "posix_spawnp", "vfork", "execv", "execvp",
                                 "execvpe", "execl", "execlp", "execle", "fexecve", "execveat"])
def test_a_new_image_is_followed_with_an_empty_environment(tmp_path, how):
    record(tmp_path, SUBJECT, "launch", how)
    assert allocations(tmp_path / "out.trace") == {1002: 500}
    assert info(tmp_path / "out.trace")["command"].endswith(" churn 1002 500")
    assert [allocations(trace) for trace in others(tmp_path)] == [{1001: 10}]


def test_a_failed_exec_goes_on_in_the_same_trace(tmp_path):
    record(tmp_path, SUBJECT, "bad-exec")
    assert (allocations(tmp_path / "out.trace"), others(tmp_path)) == ({1001: 2}, [])


def test_the_busiest_image_of_a_script_gets_the_name(tmp_path):
    script = 'env -i A=1 "$0" churn 1001 9000; "$0" churn 1002 10 | cat'
    record(tmp_path, "sh", "-c", script, SUBJECT)
    assert allocations(tmp_path / "out.trace") == {1001: 9000}
    assert {1002: 10} in [allocations(trace) for trace in others(tmp_path)]


def test_a_preload_set_by_a_wrapper_is_kept_behind_ours(tmp_path):
    layered = PROGRAMS / "layered.so"
    done = record(tmp_path, "env", f"LD_PRELOAD={layered}", "printenv", "LD_PRELOAD")
    assert done.stdout.endswith(f".so:{layered}\n")
    assert "warning" not in done.stderr


def test_a_recording_inside_a_recording(tmp_path):
    inner = tmp_path / "inner.trace"
    record(tmp_path, ALLOCLAB, "record", "-o", inner, SUBJECT, "churn", 1001, 7)
    assert allocations(inner) == {1001: 7}
    assert " record -o " in info(tmp_path / "out.trace")["command"]


def test_spaces_and_colons_in_every_path(tmp_path):
    home = tmp_path / "a b:c $LIB"
    for part in "bin/alloclab", "libexec/alloclab/librecorder.so":
        (home / part).parent.mkdir(parents=True)
        shutil.copy(BUILD / part, home / part)
    subject = shutil.copy(SUBJECT, home / "it's")
    run(home / "bin/alloclab", "record", "-o", home / "out.trace", subject, "launch", "execv")
    assert allocations(home / "out.trace") == {1002: 500}
    command = info(home / "out.trace")["command"]
    assert run("sh", "-c", f"printf '%s\\n' {command}").stdout.split("\n")[0] == str(subject)


def test_a_long_command_line_with_control_characters(tmp_path):
    done = record(tmp_path, SUBJECT, "churn", 1001, 1, "a\n\033'", "x" * 10000)
    assert " $'a\\n\\033\\'' xxx" in info(tmp_path / "out.trace")["command"]
    assert info(tmp_path / "out.trace")["command"].endswith("x ...")
    assert "\033" not in done.stderr


def test_a_background_child_goes_on_unrecorded(tmp_path):
    script = 'exec 3<&0; "$0" pause 400000 <&3 & exit 5'
    with recording_in_background(tmp_path, "sh", "-c", script, SUBJECT) as process:
        assert process.wait(60) == 5
        output, messages = process.communicate("\n", 60)
    assert output == "done\n"
    assert "--wait" in messages
    assert allocations(tmp_path / "out.trace") == {1001: 1000}
    assert not info(tmp_path / "out.trace")["complete"]


def test_waiting_for_a_background_child(tmp_path):
    with recording_in_background(tmp_path, "sh", "-c", 'exec 3<&0; "$0" pause 10 <&3 &', SUBJECT,
                                 flags=["--wait"]) as process:
        assert "waiting for background" in process.stderr.readline()
        process.communicate("\n", 60)
    assert allocations(tmp_path / "out.trace") == {1001: 1000, 1002: 10}
    assert info(tmp_path / "out.trace")["complete"]


@pytest.mark.parametrize("send, number", [(os.killpg, signal.SIGINT), (os.kill, signal.SIGINT),
                                          (os.kill, signal.SIGTERM), (os.killpg, signal.SIGHUP)])
def test_a_signal_ends_the_command_and_keeps_the_trace(tmp_path, send, number):
    with recording_in_background(tmp_path, SUBJECT, "pause", 1) as process:
        send(process.pid, number)
        assert process.wait(60) == 128 + number
    assert allocations(tmp_path / "out.trace") == {1001: 1000}


def test_a_command_that_catches_ctrl_c_gets_it_once_and_goes_on(tmp_path):
    with recording_in_background(tmp_path, SUBJECT, "catch", 5, int(signal.SIGINT)) as process:
        os.killpg(process.pid, signal.SIGINT)
        assert process.stdout.readline() == "caught\n"
        assert process.communicate("\n", 60)[0] == "done\n"
    assert process.returncode == 0
    assert allocations(tmp_path / "out.trace") == {1001: 1000, 1002: 5, 1003: 1}


@pytest.mark.parametrize("scenario", ["pause", "pause-ticking"])
def test_the_command_survives_the_death_of_record(tmp_path, scenario):
    with recording_in_background(tmp_path, SUBJECT, scenario, 400000) as process:
        process.kill()
        assert process.communicate("\n", 60)[0] == "done\n"


@pytest.mark.parametrize("program, cause", [
    ("static", "statically linked"), ("static-pie", "statically linked"),
    ("own-malloc", "own malloc")])
def test_an_unreachable_program_runs_and_is_explained(tmp_path, program, cause):
    trace = tmp_path / "out.trace"
    trace.write_text("earlier")
    done = record(tmp_path, PROGRAMS / program, status=3)
    assert done.stdout == "ran\n"
    assert cause in done.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]
    path = f"PATH={PROGRAMS}"
    assert cause in record(tmp_path, "env", path, program, status=3).stderr
    assert trace.read_bytes() == b"earlier"


def test_a_sanitized_program_runs_and_is_explained(tmp_path):
    for wrapper in [], ["env"]:
        done = run_sanitized(ALLOCLAB, "record", "-o", tmp_path / "out.trace", *wrapper,
                             PROGRAMS / "sanitized", status=3,
                             env={**os.environ, "ASAN_OPTIONS": "detect_leaks=0"})
        assert done.stdout == "ran\n"
        assert "with a sanitizer" in done.stderr or "own malloc" in done.stderr  # gcc, or clang


def test_a_program_in_a_sandbox_runs_and_is_explained(tmp_path):
    sandbox = ["unshare", "--user", "--ipc"]
    if run(*sandbox, "true", status=None).returncode != 0:
        pytest.skip("no user namespaces")
    done = record(tmp_path, *sandbox, "echo", "ran")
    assert done.stdout == "ran\n"
    assert "echo runs as another user or in a sandbox" in done.stderr


def test_a_script_for_a_static_interpreter(tmp_path):
    script = tmp_path / "script"
    script.write_text(f"#! {PROGRAMS / 'static'} -x\n")
    script.chmod(0o755)
    assert "statically linked" in record(tmp_path, script, status=3).stderr


def test_a_setgid_program(tmp_path):
    groups = [1] if os.geteuid() == 0 else [each for each in os.getgroups() if each != os.getgid()]
    if not groups or os.statvfs(tmp_path).f_flag & os.ST_NOSUID:
        pytest.skip("cannot make a program that changes its group")
    program = shutil.copy(PROGRAMS / "fixed-address", tmp_path)
    os.chown(program, -1, groups[0])
    os.chmod(program, 0o2755)
    assert "setuid" in record(tmp_path, program, status=3).stderr


def test_taking_the_address_of_malloc_is_not_owning_it(tmp_path):
    assert "warning" not in record(tmp_path, PROGRAMS / "fixed-address", status=3).stderr
    assert allocations(tmp_path / "out.trace") == {1001: 1}


def test_a_program_that_never_allocates_has_an_empty_trace(tmp_path):
    assert "never called malloc" in record(tmp_path, SUBJECT, "nothing").stderr
    assert info(tmp_path / "out.trace")["events"] == 0


def test_a_command_that_cannot_run(tmp_path):
    assert "not found" in record(tmp_path, "no-such-program", status=127).stderr
    assert "denied" in record(tmp_path, tmp_path, status=126).stderr
    assert not list(tmp_path.iterdir())


def test_a_closed_folder_on_path_does_not_hide_that_a_command_is_missing(tmp_path):
    (tmp_path / "closed").mkdir(mode=0)
    (tmp_path / "not-runnable").touch()
    environment = {"PATH": f"{tmp_path / 'closed'}:{tmp_path}"}
    record(tmp_path, "no-such-program", env=environment, status=127)
    record(tmp_path, "not-runnable", env=environment, status=126)
