"""A trace saved in version 1 opens whole, and means what docs/trace-format.md says it does."""
import io
import pathlib
import struct

from product import alloclab, run
from recording import info

TRACE = pathlib.Path(__file__).with_name("version-1.trace")
KINDS = ["malloc", "calloc", "memalign", "realloc", "free", "exit"]
FAMILIES = [None, "new", "array"]


def number(stream):
    [byte] = stream.read(1)
    return byte if byte < 128 else byte - 128 + (number(stream) << 7)


def streams_of_each_chunk():
    file = io.BytesIO(TRACE.read_bytes())
    assert file.read(12) == b"\x89ALAB\r\n\x1a\1\0\0\0"
    while header := file.read(16):
        kind, length = struct.unpack_from("<II", header)
        payload = io.BytesIO(file.read(length))
        if kind == 2:
            yield [io.BytesIO(run("zstd", "-d", input=payload.read(number(payload)),
                                  text=False).stdout if number(payload) else b"")
                   for _ in range(4)]


class Model:
    """A second decoder, which follows the document."""

    def __init__(self):
        self.row, self.spare, self.cursors = [], [], [0, 0, 0]
        self.ids = self.thread = self.time = self.compactions = 0

    def allocate(self, depth):
        if len(self.row) > 2 * (self.ids - len(self.spare)) + 4096:
            self.row, self.cursors = [each for each in self.row if each is not None], [0, 0, 0]
            self.compactions += 1
        if not self.spare:
            self.spare.append(self.ids)
            self.ids += 1
        self.row.append(self.spare[-1 - depth])
        self.spare[-1 - depth] = self.spare[-1]
        self.spare.pop()
        return self.row[-1]

    def find(self, anchor, coded_step, frees):
        step = -(coded_step + 1) // 2 if coded_step % 2 else coded_step // 2
        place = [len(self.row) - 1, *self.cursors][anchor] + step
        if anchor or abs(step) >= 64:
            del self.cursors[anchor - 1 if abs(step) < 64 else -1]
            self.cursors.insert(0, place)
        block = self.row[place]
        if frees:
            self.spare.append(block)
            self.row[place] = None
            while self.row and self.row[-1] is None:
                self.row.pop()
        return block

    def decode(self, calls, places, requestors, context):
        while code := calls.read(1):
            kind, family, detail = code[0] & 7, code[0] >> 3 & 3, code[0] >> 5
            if kind == 6:
                self.thread = number(context)
            elif kind == 7:
                self.time += number(context)
            else:
                words, fields = [], {"thread": self.thread, "family": FAMILIES[family]}
                if kind <= 2:
                    words = [self.allocate(number(places) if detail & 2 else 0), number(calls)]
                    fields["align"] = kind == 2 and 1 << number(calls)
                    fields["requestor"] = detail & 1 and number(requestors)
                elif kind <= 4:
                    words = [self.find(detail, number(places), frees=kind == 4)]
                    words += [number(calls)] if kind == 3 else []
                yield self.time, {KINDS[kind], " ".join(map(str, words)),
                                  *(f"{key}={value}" for key, value in fields.items() if value)}


def exported():
    time = 0
    for line in alloclab("export", TRACE).stdout.splitlines():
        kind, *words = line.split()
        if kind in KINDS:
            time = next((int(word[5:]) for word in words if word.startswith("time=")), time)
            yield time, {kind, " ".join(word for word in words if "=" not in word),
                         *(word for word in words if "=" in word and not word.startswith("time="))}


def test_it_opens_whole():
    ours = info(TRACE)
    assert (ours["events"], ours["threads"], ours["complete"]) == (24000, 3, True)
    assert (ours["command"], ours["warnings"]) == ("example --flag 'two words'",
                                                   ["a stored warning"])


def test_the_reader_agrees_with_the_document():
    model = Model()
    decoded = [event for streams in streams_of_each_chunk() for event in model.decode(*streams)]
    assert decoded == list(exported())
    assert len(decoded) == 24000 and model.compactions > 0
