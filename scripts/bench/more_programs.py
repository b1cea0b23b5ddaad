"""Real programs beyond the six: four more that guided the tuning, and four held out of it."""
import pathlib
import random
import subprocess

from programs import Program


def history_stream(commits: int, files: int) -> bytes:
    """Input for `git fast-import`: commits that each edit a few lines of a few files."""
    rng = random.Random(1)

    def line() -> str:
        return " ".join(f"word{rng.randrange(900)}" for _ in range(rng.randrange(1, 12))) + "\n"

    texts = [[line() for _ in range(rng.randrange(20, 600))] for _ in range(files)]
    parts = []
    for commit in range(commits):
        parts.append(f"commit refs/heads/main\ncommitter bench <> {commit + 1} +0000\ndata 0\n")
        for number in rng.sample(range(files), 3) if commit else range(files):
            for _ in range(4):
                texts[number][rng.randrange(len(texts[number]))] = line()
            text = "".join(texts[number])
            parts.append(f"M 644 inline part{number % 9}/file{number}\ndata {len(text)}\n{text}\n")
    return "".join(parts).encode()


def make_repository(folder: pathlib.Path) -> None:
    subprocess.run(["git", "init", "-q", "--bare", "-b", "main", folder], check=True)
    subprocess.run(["git", "-C", folder, "fast-import", "--quiet"], check=True,
                   input=history_stream(commits=1200, files=200))


def graph_text(nodes: int) -> str:
    """Input for `dot`: each node depends on one or two recent ones."""
    rng = random.Random(1)
    edges = (f"m{node} -> m{rng.randrange(max(0, node - 40), node)}\n"
             for node in range(1, nodes) for _ in range(rng.randrange(1, 3)))
    return f"digraph {{\n{''.join(edges)}}}\n"


def further_programs(scratch: pathlib.Path) -> tuple[Program, ...]:
    repository = scratch / "history.git"
    if not repository.exists():
        make_repository(repository)
    return (
        Program("g++", ("g++", "-O1", "-S", "-o", "-", "templates.cc")),
        Program("git", ("git", "-C", str(repository), "log", "--stat", "--patch")),
        Program("jq", ("jq", "-n", "-f", "group.jq")),
        Program("node", ("node", "buffers.js")),
    )


def held_out_programs(scratch: pathlib.Path) -> tuple[Program, ...]:
    """Never run these while tuning. Once their figures have prompted a change, pick new ones."""
    graph, sheet = scratch / "modules.gv", "held-out/catalogue.xsl"
    graph.write_text(graph_text(nodes=1200))
    return (
        Program("clang", ("clang++", "-std=c++17", "-O1", "-S", "-o", "-",
                          "held-out/interpreter.cc")),
        Program("gawk", ("gawk", "-f", "held-out/concordance.awk")),
        Program("dot", ("dot", "-Tplain", str(graph))),
        Program("xsltproc", ("xsltproc", sheet, sheet)),
    )
