"""Where the built product is, and how tests run it."""
import pathlib
import subprocess

ROOT = pathlib.Path(__file__).resolve().parent.parent
BUILD = ROOT / "build"
ALLOCLAB = BUILD / "bin" / "alloclab"


def run(*command, status=0, **options):
    """Runs a command and checks its exit status, unless that is None."""
    options.setdefault("timeout", 240)
    options.setdefault("text", True)
    if options["text"]:
        options.setdefault("errors", "replace")
    if "input" not in options:
        options.setdefault("stdin", subprocess.DEVNULL)
    done = subprocess.run([str(word) for word in command], capture_output=True, **options)
    assert status is None or done.returncode == status, (
        f"{command} exited with {done.returncode}\n{done.stdout}\n{done.stderr}")
    return done


def alloclab(*arguments, **options):
    return run(ALLOCLAB, *arguments, **options)


def run_sanitized(*command, **options):
    """Runs without address randomisation, which newer kernels make too wide for the sanitizers."""
    can_switch_off = run("setarch", "-R", "true", status=None).returncode == 0
    return run(*(["setarch", "-R"] if can_switch_off else []), *command, **options)
