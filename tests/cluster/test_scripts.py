"""scripts/cluster/ with a stand-in for sbatch. slow_slurm.py tries them on a real Slurm."""
import json
import os

import pytest

from comparing import small_trace
from product import ALLOCLAB, ROOT, run

SCRIPTS = ROOT / "scripts/cluster"
QUICK = ["-a", "glibc", "-m", "time", "--runs", "1"]
SBATCH = """#!/bin/sh
id=$(ls calls | wc -l)
printf '%s\\0' "$@" > "calls/$id"
echo "10$id;cluster"
"""


@pytest.fixture
def submit(tmp_path):
    for name in ("calls", "bin"):
        (tmp_path / name).mkdir()
    for name, script in (("sbatch", SBATCH), ("squeue", "#!/bin/sh\n")):
        (tmp_path / "bin" / name).write_text(script)
        (tmp_path / "bin" / name).chmod(0o755)
    small_trace(tmp_path / "a $(b).txt")
    environment = {**os.environ, "PATH": f"{tmp_path}/bin:{os.environ['PATH']}"}
    return lambda *words, **options: run(SCRIPTS / "submit.sh", *words, cwd=tmp_path,
                                         env=environment, **options)


def calls(folder):
    return [path.read_text().split("\0")[:-1] for path in sorted((folder / "calls").iterdir())]


def job(step, folder, *words, index=1, **options):
    return run(SCRIPTS / "job.sh", step, ALLOCLAB, folder / "out", 2, *words, cwd=folder,
               env={**os.environ, "SLURM_ARRAY_TASK_ID": str(index)}, **options)


def test_an_exclusive_array_and_a_dependent_merge(submit, tmp_path):
    submit("--shards=2", "-o", "out", "--sbatch=--comment=a b", "--at-once", "1", "--", *QUICK,
           "a $(b).txt")
    array, merge = calls(tmp_path)
    assert {"--exclusive", "--requeue", "--array=1,2%1", "--comment=a b"} <= set(array)
    assert array[-7:] == [*QUICK, "a $(b).txt"]
    assert {"--dependency=afterany:100", "--comment=a b"} <= set(merge)
    assert "--exclusive" not in merge


def test_a_second_submission_takes_only_what_is_unfinished(submit, tmp_path):
    words = ["-n", "2", "-o", "out", "--shared", "--", *QUICK, "a $(b).txt", "larson"]
    submit(*words)
    assert "all 2 shards are missing" in job("merge", tmp_path, status=1).stderr
    job("shard", tmp_path, *words[6:])
    assert "shard 2/2" in job("merge", tmp_path, "--no-report", status=1).stderr
    submit(*words)
    assert "--array=2" in calls(tmp_path)[2] and "--exclusive" not in calls(tmp_path)[2]
    assert "of another comparison" in submit(*words[:-1], status=1).stderr


def test_on_another_kind_of_node_a_shard_starts_again_and_loses_nothing(tmp_path):
    (tmp_path / "out/logs").mkdir(parents=True)
    trace, saved = small_trace(tmp_path / "a.txt"), tmp_path / "out/shards/1/results.json"
    job("shard", tmp_path, *QUICK, trace)
    assert "resuming after 1" in job("shard", tmp_path, *QUICK, trace).stderr
    results = json.loads(saved.read_text())
    results["machine"]["cpu"] = "an older one"
    saved.write_text(json.dumps(results))
    assert "starting this shard again" in job("shard", tmp_path, *QUICK, trace).stdout
    [earlier] = (tmp_path / "out/shards").glob("1.earlier.*/results.json")
    assert json.loads(earlier.read_text()) == results
    assert json.loads(saved.read_text())["machine"]["cpu"] != "an older one"


@pytest.mark.parametrize("words, cause", [
    (["-n", "0"], "from 1 to 1024"),
    (["-n", "a[$(false)]"], "from 1 to 1024"),
    (["-n"], "needs a value"),
    (["larson"], "go after --"),
    (["--sbatch", "bench"], "one whole option"),
    (["-o", "100%"], "as a pattern"),
    (["--", "--", "true"], "saved traces"),
    (["--", "--shard=1/2"], "cannot be among"),
    (["--", "-a", "no-such", "larson"], "no-such"),
])
def test_a_mistake_is_refused_before_anything_is_queued(submit, tmp_path, words, cause):
    assert cause in submit("-n", "2", "-o", "out", *words, status=2).stderr
    assert calls(tmp_path) == [] and not (tmp_path / "out").exists()
