"""The installed libraries, headers and pkg-config file."""
import os
import pathlib
import re
import shlex

import pytest

from product import alloclab, run

PROGRAMS = pathlib.Path(__file__).with_name("programs")
COMPILERS = {"c": ["cc", "-xc", "-std=c11"], "c++": ["c++", "-xc++", "-std=c++11"]}
STRICT = ["-Wall", "-Wextra", "-Wpedantic", "-Werror"]


def pkg_config(prefix, *flags):
    environment = {**os.environ, "PKG_CONFIG_PATH": str(prefix / "lib/pkgconfig")}
    return shlex.split(run("pkg-config", *flags, "alloclab", env=environment).stdout)


def symbols(library, *flags):
    lines = run("nm", "--defined-only", *flags, library).stdout.splitlines()
    return {words[2] for words in map(str.split, lines) if len(words) == 3}


def headers(prefix):
    return sorted((prefix / "include/alloclab").iterdir())


def test_only_our_names_are_exported(prefix):
    exported = symbols(prefix / "lib/liballoclab.so", "--dynamic")
    in_archive = symbols(prefix / "lib/liballoclab.a", "--extern-only")
    assert "alab_open" in exported and exported < in_archive
    assert [name for name in in_archive if not name.startswith("alab_")] == []
    named = set(re.findall(r"alab_\w+", "".join(path.read_text() for path in headers(prefix))))
    assert exported == named & in_archive


@pytest.mark.parametrize("language", COMPILERS)
def test_each_header_stands_alone(prefix, tmp_path, language):
    for header in headers(prefix):
        (tmp_path / f"{header.stem}.c").write_text(f"#include <alloclab/{header.name}>\n" * 2)
    run(*COMPILERS[language], *STRICT, "-fsyntax-only", *pkg_config(prefix, "--cflags"),
        *tmp_path.iterdir())


def test_every_export_has_c_linkage_in_cxx(prefix, tmp_path):
    lines = [f"#include <alloclab/{header.name}>" for header in headers(prefix)]
    lines += [f"auto *use_{name} = &{name};"
              for name in symbols(prefix / "lib/liballoclab.so", "--dynamic")]
    run(*COMPILERS["c++"], "-", "-o", tmp_path / "all", *pkg_config(prefix, "--cflags", "--libs"),
        input="\n".join([*lines, "int main() {}\n"]))


@pytest.mark.parametrize("language, static", [("c++", False), ("c", True)])
def test_a_client_builds_with_pkg_config_and_runs(prefix, tmp_path, language, static):
    libraries = (["-Wl,-Bstatic", *pkg_config(prefix, "--static", "--libs"), "-Wl,-Bdynamic"]
                 if static else pkg_config(prefix, "--libs"))
    client = tmp_path / "client"
    run(*COMPILERS[language], *STRICT, *pkg_config(prefix, "--cflags"), PROGRAMS / "client.c",
        "-o", client, *libraries)
    assert ("[liballoclab.so.0]" in run("readelf", "-d", client).stdout) != static
    tried = run(client, env={"LD_LIBRARY_PATH": str(prefix / "lib")}).stdout.split()
    assert {"slab", "arena", "fsa", "nursery"} <= set(tried)


def test_pkg_config_knows_the_version(prefix):
    assert pkg_config(prefix, "--modversion") == alloclab("--version").stdout.split()[1:]


def test_it_can_be_loaded_late_and_closed_early(prefix, tmp_path):
    library = prefix / "lib/liballoclab.so.0"
    run("cc", *pkg_config(prefix, "--cflags"), PROGRAMS / "late_loader.c", "-o", tmp_path / "load",
        "-pthread", "-ldl")
    run(tmp_path / "load", library)
    [segment] = re.findall(r"^ *TLS .*", run("readelf", "-lW", library).stdout, re.MULTILINE)
    assert int(segment.split()[5], 16) <= 256, "docs/installing.md promises this"
