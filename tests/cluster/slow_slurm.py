"""scripts/cluster/ on a real Slurm, for `make test-slurm`."""
import json
import re

import pytest

from comparing import small_trace
from installing import open_folder
from private_slurm import Slurm, listening_addresses, wait_until
from product import BUILD

SUBMIT = BUILD / "share/alloclab/cluster/submit.sh"
QUICK = ["-a", "glibc,slab", "-m", "time", "--runs", "2"]


@pytest.fixture(scope="module")
def slurm():
    with open_folder() as folder:
        cluster = Slurm(folder)
        try:
            cluster.start()
            yield cluster
        finally:
            cluster.stop()


def submit(slurm, folder, shards, *words, **options):
    return slurm.run(SUBMIT, "-n", shards, "-o", "the results", *words, cwd=folder, **options)


def first_job(done):
    return re.match(r"job (\d+)", done.stdout)[1]


def results_in(folder, part="."):
    return json.loads((folder / "the results" / part / "results.json").read_text())


def log_of(folder, name):
    return (folder / "the results/logs" / f"{name}.log").read_text()


def traces(folder, *names):
    return [small_trace(folder / f"{name}.txt").name for name in names]


def names_in(results):
    return [workload["name"] for workload in results["workloads"]]


def test_the_daemons_listen_on_loopback_alone(slurm):
    assert {name: listening_addresses(daemon.pid) for name, daemon in slurm.daemons.items()} == {
        "munged": [], "slurmctld": ["127.0.0.1"], "slurmd": ["127.0.0.1"]}


def test_shards_are_merged_and_arguments_stay_text(slurm, tmp_path):
    names = ["a b", "$(touch ran)", "it's; `touch ran` *"]
    done = submit(slurm, tmp_path, 4, "--", *QUICK, *traces(tmp_path, *names))
    assert "OverSubscribe=NO" in slurm.run("scontrol", "show", "job", first_job(done)).stdout
    slurm.wait_for_jobs()
    merged = results_in(tmp_path)
    assert merged["complete"] and names_in(merged) == names
    assert [row["status"] for row in merged["rows"]] == ["ok"] * 6
    assert names_in(results_in(tmp_path, "shards/2")) == names[1:2]
    assert (tmp_path / "the results/report.html").exists() and not list(tmp_path.rglob("ran"))


def test_a_missing_shard_is_named_and_only_it_is_submitted_again(slurm, tmp_path):
    words = ["--no-report", "--", *QUICK, *traces(tmp_path, "a", "b", "c")]
    slurm.run("scontrol", "update", "PartitionName=all", "State=DOWN")
    array = first_job(submit(slurm, tmp_path, 3, *words))
    assert "still in the queue" in submit(slurm, tmp_path, 3, *words, status=1).stderr
    slurm.run("scancel", f"{array}_2")
    slurm.run("scontrol", "update", "PartitionName=all", "State=UP")
    slurm.wait_for_jobs()
    assert "missing or unfinished: shard 2/3, workload 'b'" in log_of(tmp_path, "merge")
    partial = results_in(tmp_path)
    assert not partial["complete"] and names_in(partial) == ["a", "c"]

    assert "shards 2 of 3" in submit(slurm, tmp_path, 3, *words).stdout
    slurm.wait_for_jobs()
    whole = results_in(tmp_path)
    assert whole["complete"] and names_in(whole) == ["a", "b", "c"]
    assert whole["rows"][:2] == partial["rows"][:2]


def test_a_requeued_shard_keeps_its_finished_workloads(slurm, tmp_path):
    # Each workload is timed until its budget is spent, which leaves time to requeue in the second.
    array = first_job(submit(slurm, tmp_path, 1, "--no-report", "--", "-a", "glibc,slab", "-m",
                             "time", "--precision", "0", "--budget", "10s",
                             "binary-trees:depth=13", "binary-trees:depth=14"))
    wait_until((tmp_path / "the results/shards/1/results.json").exists, "a workload is saved")
    before = results_in(tmp_path, "shards/1")
    slurm.run("scontrol", "requeue", f"{array}_1")
    slurm.wait_for_jobs()
    assert "resuming after 1 finished workload" in log_of(tmp_path, "shard-1")
    assert log_of(tmp_path, "merge").count("merge on") == 1
    after = results_in(tmp_path)
    assert after["complete"] and after["rows"][:2] == before["rows"]
    assert [row["status"] for row in after["rows"]] == ["ok"] * 4
