"""Our own text form, and the round trip through it."""
import random
import re

import pytest

from imported import Imported, imported, refusal, save
from product import ROOT, alloclab

HEADER = "alloclab-trace 1\n"


def test_what_a_person_might_write(tmp_path):
    trace = imported(tmp_path, """# a comment first
Alloclab-Trace 1   # and after
  MALLOC\tbuffer   4KiB requestor=0x10
calloc 16 0x18 Thread=worker time = 1.5us
malloc line 100 align=64 family=Array  # aligned
realloc buffer 0 time=2000
free 0x10
exit thread=worker
malloc buffer 1 thread=worker""")
    assert trace.events == [
        "malloc 0 4096 requestor=16", "calloc 1 24 thread=1 time=1500",
        "memalign 2 100 align=64 family=array", "free 0 time=2000", "free 1", "exit thread=1",
        "malloc 1 1 thread=2"]
    assert trace.complete and not trace.warnings


def test_the_example_in_the_manual(tmp_path):
    manual = (ROOT / "docs" / "importing.md").read_text()
    example = re.search(r"```\n(alloclab-trace .*?)```", manual, re.S)[1]
    assert imported(tmp_path, example).totals()[:3] == (3, 1, 2)


@pytest.mark.parametrize("body, message", [
    ("free a", "line 2: no live block has this name"),
    ("realloc a 8\nnonsense", "line 2: no live block has this name"),
    ("malloc a 8\nmalloc a 8", "line 3: a block of this name is live already"),
    ("malloc a", "line 2: expected a size"),
    ("malloc a 1,024", "line 2: expected a size"),
    ("malloc a 1.024", "line 2: expected a size"),
    ("malloc a 8 9", "line 2: expected thread="),
    ("malloc thread=1 8", "line 2: expected a block's name"),
    ("malloc a 8 thread=1 thread=2", "line 2: thread= is given twice"),
    ("memalign a 8", "line 2: memalign needs align="),
    ("memalign a 8 align=24", "line 2: expected an alignment that is a power of two"),
    ("calloc a 8 align=32", "line 2: only malloc and memalign take align="),
    ("malloc a 8 time=5\nfree a time=4", "line 3: time goes back from 5 to 4"),
    ("malloc a 8\nfree a requestor=1", "line 3: only an allocation takes requestor="),
    ("mallock a 8", "line 2: expected malloc, calloc"),
    ("warning w\n" * 1001, "line 1002: more than the limit of 1000 warnings"),
], ids=lambda text: text[:30])
def test_a_mistake_is_refused(tmp_path, body, message):
    assert message in refusal(tmp_path, HEADER + body)


def test_the_header_is_required_and_has_a_version(tmp_path):
    assert "must be 'alloclab-trace 1'" in refusal(tmp_path, "malloc a 8\n")
    assert "line 1: version 4" in refusal(tmp_path, "alloclab-trace 4\n")


def random_events(generator, count):
    live, spare, threads, started, time = [], [], [], 0, 0
    for _ in range(count):
        if not threads or generator.random() < 0.01:
            threads.append(started)
            thread, started = started, started + 1
        else:
            thread = generator.choice(threads)
        kind = generator.choice(["malloc", "calloc", "memalign", "realloc", "free", "free"])
        size = 1 + generator.getrandbits(generator.choice([4, 12, 40]))
        if generator.random() < 0.01:
            threads.remove(thread)
            line = "exit"
        elif live and kind == "free":
            spare.append(live.pop(generator.randrange(len(live))))
            line = f"free {spare[-1]}"
        elif live and kind == "realloc":
            line = f"realloc {generator.choice(live)} {size}"
        else:
            kind = kind if kind in ("calloc", "memalign") else "malloc"
            live.append(spare.pop() if spare else len(live))
            line = f"{kind} {live[-1]} {size}"
            line += f" align={1 << generator.randrange(64)}" * (kind == "memalign")
        step = generator.choice([0, 0, 1, 10**12])
        time += step
        allocates = line.startswith(("m", "c"))
        yield (line + f" thread={thread}" * bool(thread) + f" time={time}" * bool(step)
               + f" requestor={1 + generator.getrandbits(63)}" * allocates
               + generator.choice(["", " family=new", " family=array"]) * (line != "exit") + "\n")


@pytest.mark.parametrize("ending", ["complete yes\n", ""])
def test_nothing_is_lost_through_a_trace(tmp_path, ending):
    text = (HEADER + "complete no\n" + "".join(random_events(random.Random(1), 10000))
            + "origin record\ncommand \\x20é \\x5cx41\\x0a\\x1b[0m\\xc2\\x9b #\\x20\n"
            + "warning one\nwarning two\n" + ending)
    alloclab("import", save(tmp_path, text), "-o", tmp_path / "trace")
    assert Imported(tmp_path / "trace").text == text


def test_an_export_that_was_cut_says_so(tmp_path):
    whole = imported(tmp_path, HEADER + "malloc a 1\nmalloc b 123\n").text
    for end, events in (("123\n", 2), ("12", 1)):
        trace = imported(tmp_path, whole[:whole.index(end) + len(end)])
        assert len(trace.events) == events and not trace.complete
        assert trace.warning("complete yes")
