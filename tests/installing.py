"""Installing alloclab in a scratch folder, and using it there as an ordinary user."""
import contextlib
import json
import os
import pathlib
import pwd
import tempfile

from product import ROOT, run


def make(*arguments, tree=ROOT, **options):
    """A make of its own, which inherits no variables or job server from one that runs the tests."""
    inherited = ("MAKEFLAGS", "MAKELEVEL", "MFLAGS", "PREFIX", "LIBDIR", "DESTDIR", "VARIANT")
    environment = {name: value for name, value in os.environ.items() if name not in inherited}
    return run("make", *arguments, cwd=tree, env=environment, **options)


@contextlib.contextmanager
def open_folder():
    """A scratch folder that other users can enter, which pytest's are not."""
    with tempfile.TemporaryDirectory(prefix="alloclab-test-") as name:
        os.chmod(name, 0o755)
        yield pathlib.Path(name)


def run_as_ordinary_user(*command, home, **options):
    home.mkdir(exist_ok=True)
    if os.geteuid() == 0:
        nobody = pwd.getpwnam("nobody")
        os.chown(home, nobody.pw_uid, nobody.pw_gid)
        options.update(user=nobody.pw_uid, group=nobody.pw_gid, extra_groups=[])
    return run(*command, cwd=home, env={"PATH": "/usr/bin:/bin", "HOME": str(home)}, **options)


def compare_a_command(prefix, home, *flags, **options):
    """Takes a real program through to the report, and returns the rows."""
    run_as_ordinary_user(prefix / "bin" / "alloclab", "compare", "-o", "out", *flags, "--",
                         "perl", "-e", "my %h = map { $_ => [$_] } 1 .. 2000", home=home, **options)
    page = home / "out" / "report.html"
    assert page.stat().st_uid != 0 and "slab" in page.read_text()
    assert list((home / "out" / "plots").glob("*.pdf"))
    results = json.loads((home / "out" / "results.json").read_text())
    assert results["workloads"][0]["operations"] > 2000
    assert {row["status"] for row in results["rows"]} == {"ok"}
    return results
