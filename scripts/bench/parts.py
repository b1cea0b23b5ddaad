"""The parts of `make bench`, in the order in which they run: the most telling first."""
import collector_pauses
import collector_threads
import collectors
import explaining
import harness
import heap_analysis
import importing
import mechanisms
import mimalloc_bench
import patterns
import prediction
import real_programs
import recorder
import services
import synthetic_runs
import tuning
from bench import Part

PARTS: dict[str, Part] = {
    "held-out": real_programs.held_out,
    "latency": real_programs.latency,
    "patterns": patterns.against_peers,
    "mimalloc-bench": mimalloc_bench.originals,
    "imitations": mimalloc_bench.imitations,
    "cold": real_programs.cold,
    "whole": real_programs.held_out_whole,
    "under-load": services.live,
    "behaviours": services.behaviours,
    "servers": services.servers,
    "recorder": recorder.measure,
    "explain-savings": explaining.savings,
    "explain-cost": explaining.cost,
    "tuning": tuning.measure,
    "ablation": mechanisms.ablation,
    "jobs": mechanisms.ideas,
    "tables": synthetic_runs.tables,
    "traces": real_programs.six_traces,
    "further": real_programs.further,
    "threaded": synthetic_runs.threaded,
    "fragment": synthetic_runs.fragmentation,
    "suite": synthetic_runs.suite,
    "live": real_programs.six_whole,
    "prediction": prediction.measure,
    "loop": harness.loop_cost,
    "self": harness.self_comparison,
    "scaling": harness.scaling,
    "collectors": collectors.measure,
    "heap-sizes": collectors.heap_sizes,
    "pauses": collector_pauses.pauses,
    "cliffs": collector_pauses.cliffs,
    "shared-heap": collector_threads.scaling,
    "whippet": collector_threads.whippet,
    "importing": importing.measure,
    "heap-speed": heap_analysis.speed,
    "heap-compaction": heap_analysis.compaction,
}
