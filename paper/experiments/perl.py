"""Cromie's private arenas: on real perl, and on `arena` with the presets of both designs."""
from __future__ import annotations

import collections
import pathlib

from measuring import nearby
from programs import ALLOCLAB

from ..lab import SCRIPTS, Lab, again, exact, json_output, memory, need_programs, output
from ..store import Findings

GREEDY, PRIVATE = "arena:preset=perl-5.10", "arena:preset=cromie-2009"
POOLED = f"{PRIVATE}:pool=64m"
ON_DEMAND = "slab:preset=on-demand"
TABLE_ENTRIES = 400_000  # these need the published number of buckets


def _traced(lab: Lab, name: str, *arguments: str | int | pathlib.Path) -> pathlib.Path:
    need_programs(["perl"])
    trace = lab.folder / f"{name}.trace"
    output(ALLOCLAB, "record", "-o", trace, "--", "perl", *arguments)
    return trace


def _commonest_size(trace: pathlib.Path) -> int:
    calls = (line.split() for line in output(ALLOCLAB, "export", trace).splitlines())
    sizes = collections.Counter(int(call[2]) for call in calls if call[:1] == ["malloc"])
    return sizes.most_common(1)[0][0]


def _kept_share(start: int, built: int, freed: int) -> float:
    return (freed - start) / (built - start)


def perl_bodies(lab: Lab) -> Findings:
    script, count = SCRIPTS / "bodies.pl", lab.size(2_000_000, 300_000)

    def sizes(*steps: str) -> list[int]:
        return list(json_output("perl", script, count, *steps))

    def second_over_fresh(kind: str) -> float:
        (*_, freed, rebuilt), (start, fresh) = sizes("PVNV", "free", kind), sizes(kind)
        return (rebuilt - freed) / (fresh - start)

    def commonest_size(step: str) -> int:
        return _commonest_size(_traced(lab, step, script, count, step))

    start, built, freed = sizes("PVNV", "free")
    return Findings(
        exact(scalars=count, first_bytes=built - start, kept_share=_kept_share(start, built, freed),
              second_type_ratio=second_over_fresh("PVMG"), arena_bytes=commonest_size("PVMG")),
        facts={"version": output("perl", "-e", 'printf "%vd", $^V')},
        controls=exact(kept_share=_kept_share(*sizes("string", "free")),
                       second_type_ratio=second_over_fresh("PVNV"),
                       arena_bytes=commonest_size("PVIV")))


def _stored(lab: Lab, count: int) -> pathlib.Path:
    return _traced(lab, str(count), SCRIPTS / "store.pl", TABLE_ENTRIES, f"{count:09}")


def perl_freeze(lab: Lab) -> Findings:
    """Counts what is still allocated at exit, so that malloc's own hoarding stays out of it."""
    small, large = (json_output(ALLOCLAB, "info", "--json", _stored(lab, count))
                    for count in (1, TABLE_ENTRIES))
    table_bytes = large["peak_live_bytes"] - small["final_live_bytes"]
    return Findings(exact(left_bytes=large["final_live_bytes"] - small["final_live_bytes"],
                          table_bytes=table_bytes), controls=exact(left_bytes=table_bytes))


def release_on_demand(lab: Lab) -> Findings:
    """The replay of a real freeze ends just after it, and the harness then asks for the memory."""
    hoarding = f"{GREEDY}:arena-size=32k:release=demand"
    results = lab.compare((ON_DEMAND, hoarding), "memory", "--pace", "fast",
                          nearby(_stored(lab, TABLE_ENTRIES)))

    def figures(spec: str) -> dict[str, float]:
        held, trimmed, live = (memory(results, spec, f"{key}_bytes")
                               for key in ("final_rss", "trimmed_rss", "final_live"))
        return {"held_bytes": held, "trimmed_bytes": trimmed, "live_bytes": live,
                "released_share": (held - trimmed) / (held - live)}

    return Findings(exact(**figures(ON_DEMAND)), controls=exact(**figures(hoarding)))


def arena_rotate(lab: Lab) -> Findings:
    released = "rotate:preset=perl" + lab.size("", ":population=2m:rounds=1")
    giving, singly = f"{GREEDY}:greedy=off", f"{released}:bulk=off"
    results = lab.compare((GREEDY, PRIVATE, giving), "memory", "--repeats", 1, released, singly)
    greedy, private = (memory(results, each, "peak_rss_bytes") for each in (GREEDY, PRIVATE))
    return Findings(
        {**exact(greedy_peak_bytes=greedy, private_peak_bytes=private),
         "peak_ratio": results.ratio("peak_rss_bytes", GREEDY, PRIVATE, released),
         "left_ratio": results.ratio("trimmed_rss_bytes", PRIVATE, GREEDY, released)},
        controls={"peak_ratio": results.ratio("peak_rss_bytes", giving, PRIVATE, released),
                  "left_ratio": results.ratio("trimmed_rss_bytes", PRIVATE, GREEDY, singly)})


def pointer_table(lab: Lab) -> Findings:
    released, singly = (f"ptr-table:preset=once:entries={TABLE_ENTRIES}:bulk={bulk}"
                        for bulk in ("on", "off"))
    results = lab.compare((GREEDY, PRIVATE), "memory", "--repeats", 1, released, singly)
    greedy, private = (memory(results, each, "trimmed_rss_bytes") for each in (GREEDY, PRIVATE))
    return Findings(
        {**exact(greedy_left_bytes=greedy),
         "left_ratio": results.ratio("trimmed_rss_bytes", PRIVATE, GREEDY, released)},
        controls={**exact(greedy_left_bytes=private),
                  "left_ratio": results.ratio("trimmed_rss_bytes", PRIVATE, GREEDY, singly)})


def repeated_freeze(lab: Lab) -> Findings:
    freezes = lab.size(5, 2)
    results = lab.compare((GREEDY, PRIVATE, POOLED, PRIVATE), "time", *lab.rounds(6),
                          f"ptr-table:entries={TABLE_ENTRIES}:rounds={freezes}")
    return Findings({**exact(freezes=freezes),
                     "private_ratio": results.ratio("time", PRIVATE, GREEDY),
                     "pooled_ratio": results.ratio("time", POOLED, GREEDY),
                     "pool_gain_ratio": results.ratio("time", POOLED, PRIVATE)},
                    controls={"pool_gain_ratio": results.ratio("time", again(PRIVATE), PRIVATE)})


EXPERIMENTS = (perl_bodies, perl_freeze, release_on_demand, arena_rotate, pointer_table,
               repeated_freeze)
