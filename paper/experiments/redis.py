"""Mesh's experiment on the real Redis: a full cache, whose values then become longer."""
import contextlib
import dataclasses
import shlex
import subprocess
import time
from collections.abc import Iterator

import services
from measuring import Word, nearby

from ..catalogue import PaperError, inputs
from ..lab import Lab, Untestable, exact, memory, need_programs, output
from ..store import Findings

COMPACTING = "slab:compact=two-finger"
IDLE_SECONDS = 5.5  # the source's run, less its insertions
SETTLING_SECONDS = 20  # for the defragmenter's pass, and the 10 s in which jemalloc purges
EAGER_DEFRAGMENTER = ("--active-defrag-ignore-bytes", "2mb", "--active-defrag-threshold-lower", 5,
                      "--active-defrag-cycle-min", 65, "--active-defrag-cycle-max", 75)


def _server(lab: Lab) -> services.Server:
    """It listens on a Unix socket alone."""
    need_programs(("redis-check-rdb", "redis-benchmark", "redis-cli"))
    return services.redis(nearby(lab.folder))


def _as_cache(lab: Lab) -> tuple[Word, ...]:
    return ("--maxmemory", lab.size(inputs("mesh")["most_memory"], "10mb"),
            "--maxmemory-policy", "allkeys-lru")


def _load(lab: Lab, server: services.Server) -> str:
    return " && ".join(
        f"redis-benchmark -s {shlex.quote(str(server.socket))} -t set -q -c 1 -P 100 "
        f"-r 2000000000 -n {keys // lab.size(1, 10)} -d {length}"
        for keys, length in inputs("mesh")["phases"])


def redis_compaction(lab: Lab) -> Findings:
    """Every allocator is trimmed at the end, which is also when slab compacts."""
    server = _server(lab)
    results = lab.compare(("jemalloc", "tcmalloc", "glibc", "mimalloc", "slab", COMPACTING),
                          "memory", "--repeats", 1, "--pace", "fast", "--ready", server.load(0),
                          "--load", _load(lab, server), "--", *server.command, *_as_cache(lab))

    def saved(spec: str, base: str = "jemalloc") -> float:
        return 1 - results.ratio("trimmed_rss_bytes", spec, base, results.first_workload).value

    rows = [{"allocator": spec, "saved_share": saved(spec) if spec != "jemalloc" else 0,
             **{key: memory(results, spec, key) for key in ("peak_rss_bytes", "trimmed_rss_bytes")}}
            for spec in results.allocators]
    return Findings(
        exact(saved_share=saved(COMPACTING), unmoved_share=saved("slab"),
              moving_share=saved(COMPACTING, "slab"),
              peak_ratio=results.ratio("peak_rss_bytes", COMPACTING, "slab").value,
              live_bytes=memory(results, "jemalloc", "final_live_bytes")), rows,
        {"version": output("redis-cli", "--version").split()[1]},
        exact(saved_share=saved("slab")))


@contextlib.contextmanager
def _running(server: services.Server, *options: Word) -> Iterator[None]:
    with subprocess.Popen([str(word) for word in (*server.command, *options)],
                          stdout=subprocess.DEVNULL) as process:
        try:
            while not server.socket.exists():
                if process.poll() is not None:
                    raise PaperError(f"{server.command[0]} ended with status {process.returncode}")
                time.sleep(0.02)
            yield
        finally:
            process.terminate()


def redis_defragmenter(lab: Lab) -> Findings:
    server = _server(lab)
    if lab.given.redis:
        server = dataclasses.replace(server, command=(lab.given.redis, *server.command[1:]))

    def ask(*words: str) -> str:
        return output("redis-cli", "-s", str(server.socket), *words)

    def info(key: str) -> str:
        return ask("info").partition(f"\n{key}:")[2].split()[0]

    def rss_after(seconds: float) -> int:
        time.sleep(lab.size(seconds, 0.5))
        return int(info("used_memory_rss"))

    with _running(server, *_as_cache(lab), *EAGER_DEFRAGMENTER):
        if ask("config", "set", "activedefrag", "yes").strip() != "OK":
            raise Untestable("This Redis was built without its defragmenter, which needs the "
                             "modified jemalloc that comes with Redis's source. Give such a build "
                             "as --redis FILE.")
        ask("config", "set", "activedefrag", "no")
        output("sh", "-c", _load(lab, server))
        before, waited = rss_after(SETTLING_SECONDS), rss_after(SETTLING_SECONDS)
        ask("config", "set", "activedefrag", "yes")
        early, after = rss_after(IDLE_SECONDS), rss_after(SETTLING_SECONDS - IDLE_SECONDS)
        return Findings(exact(saved_share=1 - after / waited, early_share=1 - early / waited,
                              before_bytes=waited, after_bytes=after),
                        facts={"version": info("redis_version")},
                        controls=exact(saved_share=1 - waited / before))


EXPERIMENTS = (redis_compaction, redis_defragmenter)
