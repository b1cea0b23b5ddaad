"""A snapshot file that version 1 of the writer made must always open.

It holds a list of three entries, whose head is pinned. In the second snapshot the head, by then
old, has as its key a young buffer that owns 1,000 bytes outside the heap.
"""
import pathlib

from heaps.files import ask

PATH = pathlib.Path(__file__).with_name("version-1.heap")


def test_it_has_the_objects_that_were_written():
    assert [row["objects"] for row in ask(PATH, "snapshots")["snapshots"]] == [3, 4]
    entries = ask(PATH, "find Entry")
    assert entries["bytes"] == 3 * 24
    assert sum("pinned" in entry for entry in entries["objects"]) == 1


def test_it_has_their_labels_and_roots():
    (buffer,) = ask(PATH, "find Buffer")["objects"]
    assert (buffer["bytes"], buffer["unmanaged_bytes"]) == (1024, 1000)
    route = ask(PATH, "path", buffer["id"], "avoiding globals")
    assert route["inter_generational"] and route["path"][-1]["label"] == "key"
