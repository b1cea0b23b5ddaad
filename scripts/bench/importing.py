#!/usr/bin/env python3
"""Measures `alloclab import` on one generated history, written in every format: its rate, its time
against awk '{n+=NF}' on the same file, and its peak memory."""
import argparse
import pathlib
import random
import shutil
import subprocess
import sys
import tempfile
import time
from typing import Callable, Dict, Iterator, List, NamedTuple, Tuple

ALLOCLAB = pathlib.Path(__file__).resolve().parents[2] / "build" / "bin" / "alloclab"
SIZES = [16, 24, 32, 40, 48, 64, 96, 128, 200, 512, 1000, 4096]
SITES = 64
THREADS = 8


class Block(NamedTuple):
    address: int
    number: int  # a resize keeps it
    size_index: int
    site: int

    @property
    def size(self) -> int:
        return SIZES[self.size_index]

    @property
    def kind(self) -> int:
        return self.size_index * SITES + self.site


class Format(NamedTuple):
    header: str
    allocate: Callable[[int, Block], str]  # each takes the thread first
    resize: Callable[[int, Block, Block], str]
    free: Callable[[int, Block], str]


def history(form: Format, calls: int, live_blocks: int) -> Iterator[str]:
    """Keeps about `live_blocks` live. Three frees in four are of the newest block and the rest of
    any, one call in twenty is a resize, and freed addresses come back as from a size class."""
    draw = random.Random(1)
    live: List[Block] = []
    spare: List[List[int]] = [[] for _ in SIZES]
    top, thread = 0x55D0C0000000, 1

    def place(number: int) -> Block:
        nonlocal top
        index = int(draw.random() ** 2 * len(SIZES))
        if not spare[index]:
            spare[index].append(top)
            top += SIZES[index] // 16 * 16 + 16
        return Block(spare[index].pop(), number, index, draw.randrange(SITES))

    for number in range(calls):
        if draw.random() < 0.02:
            thread = 4000 + draw.randrange(THREADS)
        choice = draw.random()
        if not live or choice < (0.75 if len(live) < live_blocks else 0.3):
            live.append(place(number))
            yield form.allocate(thread, live[-1])
            continue
        if draw.random() < 0.25:
            other = draw.randrange(len(live))
            live[other], live[-1] = live[-1], live[other]
        old = live.pop()
        if choice >= 0.95:
            live.append(place(old.number))
            yield form.resize(thread, old, live[-1])
        else:
            yield form.free(thread, old)
        spare[old.size_index].append(old.address)


def mtrace(caller: Callable[[Block], str]) -> Format:
    return Format(
        "= Start\n",
        lambda _, b: f"{caller(b)}+ {b.address:#x} {b.size:#x}\n",
        lambda _, a, b: f"{caller(b)}< {a.address:#x}\n{caller(b)}> {b.address:#x} {b.size:#x}\n",
        lambda _, b: f"{caller(b)}- {b.address:#x}\n")


FORMATS: Dict[str, Format] = {
    "mtrace": mtrace(lambda b: f"@ ./server:[{0x1200 + 0x53 * b.site:#x}] "),
    "mtrace-no-callers": mtrace(lambda _: ""),
    "android": Format(
        "",
        lambda t, b: f"{t}: malloc {b.address:#x} {b.size}\n",
        lambda t, a, b: f"{t}: realloc {b.address:#x} {a.address:#x} {b.size}\n",
        lambda t, b: f"{t}: free {b.address:#x}\n"),
    "valgrind": Format(
        "",
        lambda _, b: f"--4000-- malloc({b.size}) = 0x{b.address:X}\n",
        lambda _, a, b: f"--4000-- realloc(0x{a.address:X},{b.size}) = 0x{b.address:X}\n",
        lambda _, b: f"--4000-- free(0x{b.address:X})\n"),
    "heaptrack-raw": Format(
        "v 10400 3\n",
        lambda _, b: f"+ {b.size:x} {b.site:x} {b.address:x}\n",
        lambda _, a, b: f"- {a.address:x}\n+ {b.size:x} {b.site:x} {b.address:x}\n",
        lambda _, b: f"- {b.address:x}\n"),
    "heaptrack-interpreted": Format(
        "v 10400 3\n" + "".join(f"a {n:x} {site:x}\n" for n in SIZES for site in range(SITES)),
        lambda _, b: f"+ {b.kind:x}\n",
        lambda _, a, b: f"- {a.kind:x}\n+ {b.kind:x}\n",
        lambda _, b: f"- {b.kind:x}\n"),
    "logalloc": Format(
        "",
        lambda t, b: f"4000 {t} malloc({b.size})={b.address:#x}\n",
        lambda t, a, b: f"4000 {t} realloc({a.address:#x},{b.size})={b.address:#x}\n",
        lambda t, b: f"4000 {t} free({b.address:#x})\n"),
    "rep": Format(
        "0\n0\n",
        lambda _, b: f"a {b.number} {b.size}\n",
        lambda _, a, b: f"r {b.number} {b.size}\n",
        lambda _, b: f"f {b.number}\n"),
    "text": Format(
        "alloclab-trace 1\n",
        lambda t, b: f"malloc {b.number} {b.size} thread={t} requestor={b.site}\n",
        lambda t, a, b: f"realloc {b.number} {b.size} thread={t}\n",
        lambda t, b: f"free {b.number} thread={t}\n"),
}


def generate(folder: pathlib.Path, name: str, calls: int, live_blocks: int) -> pathlib.Path:
    path = folder / f"{name}-{calls}-{live_blocks}.log"
    if not path.exists():
        print(f"writing {path}", file=sys.stderr)
        partial = path.with_suffix(".partial")
        with partial.open("w") as out:
            out.write(FORMATS[name].header)
            out.writelines(history(FORMATS[name], calls, live_blocks))
        partial.rename(path)
    return path


def seconds(command: List[str]) -> float:
    start = time.perf_counter()
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return time.perf_counter() - start


def peak_mib(command: List[str]) -> float:
    """Polls /proc, since the peak that wait4 gives is at least that of this interpreter."""
    peak_kib = 0
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            status = pathlib.Path(f"/proc/{process.pid}/status").read_text()
            if "VmHWM:" in status:
                peak_kib = int(status.split("VmHWM:")[1].split()[0])
    return peak_kib / 1024


def measure(log: pathlib.Path, output: str, awk: str, rounds: int) -> Tuple[float, float, float]:
    """The best times of import and of awk, taken in turns, and import's peak memory."""
    ours = [str(ALLOCLAB), "import", str(log), "-o", output]
    pairs = [(seconds(ours), seconds([awk, "{n+=NF}", str(log)])) for _ in range(rounds)]
    return min(pair[0] for pair in pairs), min(pair[1] for pair in pairs), peak_mib(ours)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--formats", nargs="+", choices=list(FORMATS), default=list(FORMATS))
    parser.add_argument("--calls", type=int, default=3_000_000)
    parser.add_argument("--live", type=int, default=100_000, help="live blocks")
    parser.add_argument("--rounds", type=int, default=7, help="0 only writes the inputs")
    parser.add_argument("--awk", default="mawk")
    parser.add_argument("--inputs", type=pathlib.Path, help="keep the inputs here and reuse them")
    return parser.parse_args()


def main() -> None:
    arguments = parse_arguments()
    awk = shutil.which(arguments.awk) or sys.exit(f"{arguments.awk} is not installed")
    print(f"{arguments.calls:,} calls, {arguments.live:,} live blocks, best of {arguments.rounds}; "
          f"awk is {pathlib.Path(awk).resolve().name}\n")
    print("| format | file, MiB | million calls/s | MiB/s | time ÷ awk's | peak RSS, MiB |")
    print("|---|--:|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.inputs or pathlib.Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        for name in arguments.formats:
            log = generate(folder, name, arguments.calls, arguments.live)
            if not arguments.rounds:
                continue
            ours, theirs, peak = measure(log, f"{scratch}/trace", awk, arguments.rounds)
            mib = log.stat().st_size / 2**20
            print(f"| {name} | {mib:.0f} | {arguments.calls / ours / 1e6:.1f} | {mib / ours:.0f} "
                  f"| {ours / theirs:.2f} | {peak:.1f} |", flush=True)


if __name__ == "__main__":
    main()
