"""The installed man page and bash completion."""
import re

import pytest

from product import alloclab, run

# Calls the completion as bash would, with the line in $2.
COMPLETE = r"""
source "$1/share/bash-completion/completions/alloclab"
PATH=$1/bin:$PATH COMP_LINE=$2 COMP_POINT=${#2} COMP_WORDBREAKS=$' \t\n"\'><=;|&(:'
read -r _ _ _ _ function _ < <(complete -p alloclab)
"$function" alloclab
printf '%s\n' "${COMPREPLY[@]}"
"""


def commands():
    return re.findall(r"^  (\w+) ", alloclab("--help").stdout.split("Examples:")[0], re.MULTILINE)


def squeezed(text):
    return "".join(text.split())


def offered(prefix, line, folder):
    done = run("bash", "-c", COMPLETE, "bash", prefix, line, cwd=folder)
    assert done.stderr == ""
    return done.stdout.split()


def test_the_man_page_has_every_line_of_help(prefix):
    shown = run("man", "--warnings=w", "-M", prefix / "share/man", "alloclab",
                env={"PATH": "/usr/bin:/bin", "LC_ALL": "C.UTF-8", "MANWIDTH": "120"})
    assert shown.stderr == "" and "compare" in commands()
    page = squeezed(shown.stdout)
    texts = [alloclab(name, "--help").stdout for name in commands()] + [alloclab("list").stdout]
    lines = re.sub(r"Usage:|not installed;.*", "", "".join(texts)).splitlines()
    assert [line for line in lines if squeezed(line) not in page] == []
    assert re.search(r"^ +-m, --metrics LIST\n +any of", shown.stdout, re.MULTILINE)


def test_every_command_and_flag_is_completed(prefix, tmp_path):
    assert set(commands()) < set(offered(prefix, "alloclab ", tmp_path))
    assert offered(prefix, "alloclab merge -", tmp_path) == [
        "--output", "--overwrite", "--no-report", "--help"]


@pytest.mark.parametrize("line, expected", [
    ("help mer", ["merge"]),
    ("compare --sha", ["--shard"]),
    ("compare -a sl", ["slab"]),
    ("compare -a glibc,mim", ["glibc,mimalloc"]),
    ("compare --allocators=glibc,mim", ["glibc,mimalloc"]),
    ("exec -a slab:ret", ["retain="]),
    ("compare -a glibc,arena:pool=0:preset=pe", ["perl-5.10"]),
    ("compare -m time,la", ["time,latency"]),
    ("compare --threads ", ["real", "one"]),
    ("compare --cache-source si", ["simulated"]),
    ("compare --verify lars", ["larson", "lars.trace"]),
    ("compare larson:thr", ["threads="]),
    ("list nur", ["nursery"]),
    ("compare -o lars", []),
    ("info lars", []),
    ("compare -- prog --sha", []),
    ("nonsense -", []),
    ("compare $(touch${IFS}ran):", []),
])
def test_completion(prefix, tmp_path, line, expected):
    (tmp_path / "lars.trace").touch()
    assert offered(prefix, f"alloclab {line}", tmp_path) == expected
    assert not (tmp_path / "ran").exists()
