"""`heap-graph` puts a dump's graph in the managed heap, whose own snapshot then shows it."""
import gzip
import json

import pytest

from heaps import files
from heaps.files import Node, ask, saved
from product import alloclab


def compare(folder, allocators, workload, status=0):
    alloclab("compare", "-a", allocators, "-m", "time,memory", "--runs", "1", "--repeats", "1",
             "--no-report", "-o", folder / "out", workload, status=status)
    return json.loads((folder / "out" / "results.json").read_text())["rows"]


def ring(length):
    """Each link refers to the next, to the first, and to one far away. One more node is garbage."""
    links = [Node(files.OBJECT, "Link", 48, edges=[(0, 1 + (i + 1) % length), (1, 1),
                                                   (2, 1 + i * 7 % length)])
             for i in range(length)]
    return [Node(files.ROOT, edges=[(0, 1)])] + links + [Node(files.OBJECT, "Garbage", 48)]


def test_the_managed_heap_holds_whole_copies_of_the_graph(tmp_path):
    dump = saved(tmp_path, gzip.compress(files.moar_text(ring(1000), ring(5))))
    copy_bytes, snapshot = 16 + 1000 * 32, tmp_path / "replica.heap"
    (row,) = compare(tmp_path, f"managed:nursery=64k:snapshot={snapshot}:snapshot-after=full",
                     f"heap-graph:file={dump}:snapshot=0:size={4 * copy_bytes + 100}")
    counters = row["counters"]
    assert (counters["graph_copies"], counters["graph_bytes"]) == (4, 4 * copy_bytes)
    assert (counters["graph_objects"], counters["graph_references"]) == (4 * 1001, 4 * 3001)
    assert counters["young_collections"] > 3 and counters["forced_collection_ns"] > 0
    assert ask(snapshot, "count Node") == {
        "count": 1 + 4 * 1001, "bytes": 40 + 4 * copy_bytes, "kind": "object"}
    table = ask(snapshot, "retained")["retained"][0]
    copies = ask(snapshot, "retained", table["id"])["retained"]
    assert [copy["retained_bytes"] for copy in copies] == [copy_bytes] * 4
    (first_link,) = ask(snapshot, "show", copies[0]["id"])["references"]
    assert ask(snapshot, "show", first_link["id"])["referrer_count"] == 1 + 1000 + 1 + 1


@pytest.mark.parametrize("content", [
    files.squeak_image(), files.small_ruby_dump(), files.moar_binary(files.small_heap(200))],
    ids=["squeak", "ruby", "moarvm"])
def test_every_kind_of_allocator_does_the_same_work(content, tmp_path):
    rows = compare(tmp_path, "managed:nursery=64k,bdwgc,glibc",
                   f"heap-graph:file={saved(tmp_path, content)}:size=256k")
    assert [row["status"] for row in rows] == ["ok"] * 3
    operations = [row["time"]["total_ns"] / row["time"]["ns_per_op"] for row in rows]
    assert operations == pytest.approx([operations[0]] * 3, rel=1e-3)


def test_unmanaged_memory_becomes_an_object_unless_switched_off(tmp_path):
    nodes = [Node(files.ROOT, edges=[(0, 1)]), Node(files.OBJECT, "Buf", 40, 800)]
    workload = f"heap-graph:file={saved(tmp_path, files.moar_text(nodes))}"
    sizes = [compare(tmp_path / switch, "managed", f"{workload}:unmanaged={switch}")[0]
             ["counters"]["graph_bytes"] for switch in ("on", "off")]
    assert sizes == [16 + 24 + 808, 16 + 24]


@pytest.mark.parametrize("unmanaged, size, cause", [(2**50, "0", "over 2 GiB"),
                                                    (0, "1000000g", "this machine has")])
def test_a_graph_that_cannot_fit_is_a_failed_row(unmanaged, size, cause, tmp_path):
    nodes = [Node(files.ROOT, edges=[(0, 1)]), Node(files.OBJECT, "Buf", 40, unmanaged)]
    dump = saved(tmp_path, files.moar_text(nodes))
    (row,) = compare(tmp_path, "managed", f"heap-graph:file={dump}:size={size}", status=1)
    assert row["status"] == "failed" and cause in json.dumps(row)
