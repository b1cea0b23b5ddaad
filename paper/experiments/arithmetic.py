"""Checks that each source's figures follow from its other figures. Nothing is measured."""
from ..catalogue import inputs
from ..lab import Lab, exact
from ..store import Findings

V3_WORD_BYTES, SPUR_UNIT_BYTES = 4, 8


def escape_shares() -> dict[str, float]:
    """From the published counts, since some of the published percentages are slips."""
    return {name: escaped / (escaped + others)
            for name, escaped, others, _ in inputs("moarvm")["escapes"]}


def growth_from_counts(spur: dict[str, float]) -> float:
    """A one-word header gains a word, as does an odd body; an empty one gains forwarding room."""
    words = spur["one_word_headers"] + spur["odd_slots"]
    return (V3_WORD_BYTES * words + SPUR_UNIT_BYTES * spur["zero_sized"]) / spur["v3_bytes"]


def arithmetic(lab: Lab) -> Findings:
    moarvm, spur, ruby = inputs("moarvm"), inputs("spur"), inputs("ruby")
    shares = escape_shares()
    slips = [name for name, _, _, stated in moarvm["escapes"]
             if abs(100 * shares[name] - stated) >= 0.1]
    return Findings(exact(
        cycles_per_call=moarvm["call_seconds"] * moarvm["clock_hertz"] / moarvm["calls"],
        worst_escape_share=max(shares.values()),
        consistent_escape_rows=len(shares) - len(slips),
        nodes_and_edges=moarvm["snapshot_nodes"] + moarvm["snapshot_edges"],
        growth_from_totals=spur["spur_bytes"] / spur["v3_bytes"] - 1,
        growth_from_counts=growth_from_counts(spur),
        extra_objects=spur["spur_objects"] - spur["v3_objects"],
        forwarding_as_written=spur["forwarding_numerator"] / spur["spur_bytes"],
        odd_from_counts=spur["odd_slots"] / spur["spur_objects"],
        scavenges_per_cycle=spur["incremental_seconds"] / spur["scavenge_seconds"],
        address_per_id=ruby["address"] / ruby["id_of_address"]))


EXPERIMENTS = (arithmetic,)
