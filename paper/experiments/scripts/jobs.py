"""Real code whose work comes in jobs, with a call of malloc_trim around each for probes/drag.c.
It runs in workloads/programs. The arguments are the kind of job, and how many to do at most."""
import ctypes
import itertools
import pathlib
import runpy
import sqlite3
import sys
from collections.abc import Iterator


def compiler() -> Iterator[None]:
    modules = sorted(pathlib.Path(runpy.__file__).parent.glob("*.py"))
    yield
    for path in modules:
        compile(path.read_bytes(), path.name, "exec")
        yield


def database() -> Iterator[None]:
    connection = sqlite3.connect(":memory:", isolation_level=None)
    statements = pathlib.Path("ledger.sql").read_text().split(";")[:-1]
    yield
    for statement in statements:
        connection.execute(statement).fetchall()
        yield


def server() -> Iterator[None]:
    build_report = runpy.run_path("services/reports.py")["build_report"]
    yield
    for seed in itertools.count():
        build_report(2000, seed)
        yield


jobs = {each.__name__: each for each in (compiler, database, server)}[sys.argv[1]]
trim = ctypes.CDLL(None).malloc_trim
for _ in itertools.islice(jobs(), int(sys.argv[2]) + 1):
    trim(0)
