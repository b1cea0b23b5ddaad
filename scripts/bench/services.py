"""How well a replay predicts the memory of programs that wait, and how real servers do live."""
import concurrent.futures
import dataclasses
import pathlib
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Sequence

from bench import Bench
from blocks import Block, phrase, table
from measuring import MIB, Word
from programs import ALLOCLAB, PROGRAM_FOLDER, ROOT, Program
from report.results import Results

FOLDER = PROGRAM_FOLDER / "services"
BEHAVIOURS = ROOT / "build" / "workloads" / "programs" / "services" / "behaviours"
PYTHON = "/usr/bin/python3"
DECAYING = r"jemalloc:env.MALLOC_CONF=background_thread:true\,dirty_decay_ms:500"
ALLOCATORS = {"glibc": "glibc", "jemalloc": "jemalloc", "jemalloc, background": DECAYING,
              "tcmalloc": "tcmalloc", "mimalloc": "mimalloc", "slab": "slab"}
CLOSE = "within 10% or 8 MiB"


@dataclasses.dataclass(frozen=True)
class Prediction:
    real: float
    replayed: float

    def is_close(self) -> bool:
        return abs(self.replayed - self.real) <= max(self.real / 10, 8 * MIB)

    def __str__(self) -> str:
        text = f"{self.real / MIB:.0f} / {self.replayed / MIB:.0f}"
        return text if self.is_close() else f"**{text}**"


Rows = list[tuple[str, str, list[Prediction]]]  # a program, which RSS, and one for each allocator


def how_many_are_close(rows: Rows) -> str:
    cells = [cell for _, _, row in rows for cell in row]
    return f"{CLOSE} in {sum(cell.is_close() for cell in cells)} of {len(cells)}"


def prediction_blocks(method: str, rows: Rows) -> Iterator[Block]:
    yield table("table", f"Real / replayed RSS in MiB, in bold where not {CLOSE}. {method}",
                ["program", "RSS", *ALLOCATORS],
                [(name, figure, *row) for name, figure, row in rows])
    yield phrase("close", how_many_are_close(rows))


def printed_rss(spec: str, command: Sequence[str]) -> list[float]:
    done = subprocess.run([ALLOCLAB, "exec", "-a", spec, "--", *command], check=True,
                          capture_output=True, text=True)
    return [float(word) for word in done.stdout.split()]


def behaviours(bench: Bench) -> Iterator[Block]:
    full = ["shifts 40 1200", "shifts 120 600", "rush 60 1000", "rush 400 3000", "trim 50",
            "trim 300", "buffers 100", "buffers 800"]
    rows = []
    for case in bench.size(full, ["rush 30 300", "buffers 30"]):
        name, command = case.replace(" ", "-"), (str(BEHAVIOURS), *case.split())
        (trace,) = bench.traces([Program(name, command)])
        results = bench.compare(name, list(ALLOCATORS.values()), "memory", "--repeats", 1, trace)
        with concurrent.futures.ThreadPoolExecutor(2) as pool:
            real = list(pool.map(printed_rss, ALLOCATORS.values(), [command] * len(ALLOCATORS)))
        for place, figure in enumerate(("peak", "final")):
            rows.append((f"`{case}`", figure, [
                Prediction(rss[place], results.figure(name, spec, "memory", f"{figure}_rss_bytes"))
                for spec, rss in zip(results.allocators, real)]))
    yield from prediction_blocks(
        "Each was recorded once, on glibc. Real is what the program prints under `exec`, which "
        "includes a few MiB of libraries.", rows)


@dataclasses.dataclass(frozen=True)
class Server:
    name: str
    protocol: str
    socket: pathlib.Path
    command: tuple[Word, ...]

    def load(self, bursts: int, pause_seconds: float = 0) -> str:
        return shlex.join(map(str, (PYTHON, FOLDER / "load.py", self.protocol, self.socket, bursts,
                                    pause_seconds)))

    def under_load(self, bursts: int, pause_seconds: float) -> list[Word]:
        """Arguments for `compare`, to be run in FOLDER."""
        return ["--ready", self.load(0), "--load", self.load(bursts, pause_seconds), "--",
                *self.command]


def redis(scratch: pathlib.Path) -> Server:
    """Debian's redis-server package would start a service, and holds only a link to this program,
    which acts by the name that it is called by."""
    program, socket = scratch / "redis-server", scratch / "redis"
    program.symlink_to(shutil.which("redis-check-rdb") or "/usr/bin/redis-check-rdb")
    return Server("Redis", "redis", socket, (program, "--port", 0, "--unixsocket", socket,
                                             "--save", "", "--loglevel", "warning"))


def waitress(scratch: pathlib.Path) -> Server:
    socket = scratch / "waitress"
    return Server("waitress, 8 threads", "http", socket, (
        PYTHON, "-m", "waitress", f"--unix-socket={socket}", "--threads=8", "reports:application"))


def gunicorn(scratch: pathlib.Path) -> Server:
    socket = scratch / "gunicorn"
    return Server("gunicorn, 3 workers", "http", socket, (
        PYTHON, "-m", "gunicorn", f"--bind=unix:{socket}", "--workers=3", "--log-level=warning",
        "reports:application"))


def predictions(server: Server, real: Results, replays: Results) -> Rows:
    (live,) = (name for name, each in real.workloads.items() if each.kind == "live")
    named = {workload.kind: name for name, workload in replays.workloads.items()}
    replayed = named.get("processes", named["trace"])
    return [(server.name, figure, [
        Prediction(real.figure(live, spec, "memory", f"{figure}_anonymous_bytes"),
                   replays.figure(replayed, spec, "memory", f"{figure}_rss_bytes"))
        for spec in real.allocators]) for figure in ("mean", "peak")]


def servers(bench: Bench) -> Iterator[Block]:
    bursts, pause_seconds = bench.size((3, 1.5), (1, 0.3))

    def compare(name: str, server: Server, flag: str) -> Results:
        return bench.compare(name, list(ALLOCATORS.values()), "memory", flag, "--repeats", 1,
                             *server.under_load(bursts, pause_seconds), cwd=FOLDER)

    rows, paced, unpaced = [], [], []
    with tempfile.TemporaryDirectory() as scratch:  # a socket's path must be short
        for make in (redis, waitress, gunicorn):
            server = make(pathlib.Path(scratch))
            both = compare(make.__name__, server, "--live")
            own = predictions(server, both, both)
            rows += own
            if make is not gunicorn:  # processes can be added up only on the recorded clock
                paced += own
                unpaced += predictions(server, both, compare(f"{make.__name__}-unpaced", server,
                                                             "--pace=fast"))
    yield phrase("close-paced", how_many_are_close(paced))
    yield phrase("close-unpaced", how_many_are_close(unpaced))
    yield from prediction_blocks(
        f"The load is {bursts} bursts, each followed by {pause_seconds} s of near silence. Each "
        "server was recorded once, on the malloc that Debian gives it. Real is one live run, of "
        "the whole process tree, without the pages of files.", rows)


def live(bench: Bench) -> Iterator[Block]:
    allocators = list(dict.fromkeys((bench.baseline, "jemalloc", "glibc", "slab")))
    rounds = bench.size(8, 2)
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        for make in (redis, waitress):
            server = make(pathlib.Path(scratch))
            results = bench.compare(
                f"{make.__name__}-live", allocators, "time,memory", "--live", "--runs", rounds,
                "--no-replay", "--score", "higher:([0-9.]+) requests",
                *server.under_load(*bench.size((2, 0.5), (1, 0))), cwd=FOLDER)
            (name,) = (name for name, each in results.workloads.items() if each.kind == "live")
            rows += [(server.name, bench.label(spec),
                      "1" if spec == bench.baseline
                      else results.ratio("score", spec, bench.baseline, name),
                      *(f"{results.figure(name, spec, 'memory', figure) / MIB:.0f}"
                        for figure in ("mean_rss_bytes", "peak_rss_bytes")))
                     for spec in allocators]
    yield table("table", f"Requests a second during bursts, as a ratio to "
                f"{bench.label(bench.baseline)} with its 95% interval, in {rounds} rounds; higher "
                "is better. The load shares the machine with the server.",
                ["server", "allocator", "requests a second", "mean RSS, MiB", "peak RSS, MiB"],
                rows)
