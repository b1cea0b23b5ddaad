"""Does what docs/own-backend.md says, outside the tree."""
import csv
import os
import re

from product import ROOT, alloclab, run


def test_the_page_works_as_written(tmp_path):
    script, = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/own-backend.md").read_text(), re.S)
    done = run("sh", "-ec", script, cwd=tmp_path, env={**os.environ, "ALLOCLAB": str(ROOT)})
    assert re.search(r"\d\d passed, 0 failed", done.stdout)
    assert "hello from pow2" in done.stdout
    with open(tmp_path / "results/summary.csv") as summary:
        rows = {row["allocator"]: row for row in csv.DictReader(summary)}
    assert rows["./pow2.so"]["status"] == "ok" and float(rows["./pow2.so"]["time_ratio"]) > 0
    assert "chunk_bytes" in (tmp_path / "results/results.json").read_text()

    refused = alloclab("exec", "-a", "./pow2.so:chunks=1m", "true", cwd=tmp_path, status=2)
    assert "valid keys: chunk" in refused.stderr
