#!/usr/bin/env python3
"""`make run`: records the six programs and compares glibc, mimalloc and slab on them."""
from measuring import alloclab, fresh_folder, nearby, record
from programs import SIX_PROGRAMS


def main() -> None:
    folder = fresh_folder("run")
    traces = record(SIX_PROGRAMS, folder / "traces")
    alloclab("compare", "-a", "glibc,mimalloc,slab", "--runs", 9, "--repeats", 1,
             "-o", nearby(folder), *traces, show=True)


if __name__ == "__main__":
    main()
