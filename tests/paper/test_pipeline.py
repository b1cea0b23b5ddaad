"""From experiments to the PDF, through the command that scripts/make/paper.mk runs."""
import dataclasses
import gzip
import json
import os
import re
import shutil
import sys

import pytest
from report.results import Ratio
from paper.catalogue import PaperError, claims
from paper.experiments import EXPERIMENTS, IN_BENCHMARK, RENAMED, images, perform_all
from paper.lab import Given
from paper.store import LOCAL_PATH, Findings, Run
from paper.typeset import latex, pdf
from paper.verdicts import judge
from product import ROOT, alloclab, run

REFERENCE = ROOT / "results" / "reference"
PROSE = [path for path in sorted(pdf.SOURCE.glob("*.tex")) if path.name != "layout.tex"]
needs_reference = pytest.mark.skipif(not REFERENCE.exists(), reason="`make reference` has not run")


def paper(*arguments, **options):
    variables = {**os.environ, "PYTHONPATH": "scripts/bench:scripts"}
    return run(sys.executable, "-B", "-m", "paper", *arguments, cwd=ROOT, env=variables, **options)


def text_of(path):
    """Without page numbers, which may fall inside a sentence."""
    return " ".join(re.sub(r"\n\d+\s*\f", " ", run("pdftotext", path, "-").stdout).split())


def test_single_claims_run_from_start_to_verdict(tmp_path):
    names = ("s22.counts", "P5", "R4", "A2.glibc")
    shown = paper("claim", "--quick", "--folder", tmp_path, *names).stdout
    assert re.findall(r"verdict +([a-z ]*[a-z])", shown) == [
        "does not follow", "reproduced", *["not testable here"] * 2]
    assert "9.6%" in shown and "The application is private" in shown
    assert "--mimalloc-bench DIR" in shown and "control    one large string" in shown
    assert "no claim 'S999'" in paper("claim", "S999", status=2).stderr


def test_programs_and_peers_given_by_path_are_run_and_leave_no_path(tmp_path):
    built = tmp_path / "someone's build"
    built.mkdir()
    shutil.copy("/bin/true", built / "cfrac")
    shutil.copy("/bin/true", built / "cache-scratch")
    library = re.search(r"/\S*libmimalloc\.so\S*", run("/sbin/ldconfig", "-p").stdout)[0]
    peer = shutil.copy(library, built / "new.so")
    shown = paper("claim", "--quick", "--folder", tmp_path / "run", "--mimalloc-bench", built,
                  "--mimalloc3", peer, "A10", "A3", "A2.glibc").stdout
    assert "removed the allocations" in shown and "has no alloc-test" in shown
    findings = Run(tmp_path / "run").findings("cfrac")
    assert {"fastest_rival", "later.time.glibc", "peer.mimalloc 3"} <= set(findings.figures)
    stored = (tmp_path / "run" / "work" / "cfrac" / "00" / "results.json").read_text()
    assert "mimalloc-3.so" in stored and "someone" not in stored


def test_finished_experiments_are_kept_and_a_broken_one_stops_no_other(tmp_path, monkeypatch):
    calls = []

    def works(lab):
        calls.append(lab.quick)
        return Findings({"x": Ratio(1)})

    def breaks(lab):
        raise PaperError("it broke")

    monkeypatch.setitem(EXPERIMENTS, "works", works)
    monkeypatch.setitem(EXPERIMENTS, "breaks", breaks)
    folder = Run(tmp_path)
    with pytest.raises(PaperError, match="failed: breaks"):
        perform_all(folder, ["breaks", "works"], True, Given(), again=False)
    assert not folder.file_of("breaks").exists()
    for quick, again in ((True, False), (False, False), (False, False), (False, True)):
        perform_all(folder, ["works"], quick, Given(), again)
    assert calls == [True, False, False]


def test_without_an_image_the_claim_is_not_testable(tmp_path, monkeypatch):
    for name in ("apt-get", "dpkg-deb"):
        (tmp_path / name).write_text("#!/bin/sh\nexit 100\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(images, "SCRATCH", tmp_path / "Scratch.image")
    perform_all(Run(tmp_path), ["images"], True, Given(), again=False)
    judgement = judge(claims()["S22"], Run(tmp_path))
    assert judgement.verdict.value == "not testable here" and "apt-get download" in judgement.reason


def test_a_partial_run_gives_a_paper_in_which_text_stays_text(tmp_path):
    name = r"\input{x} 100% $a_b^c$ & #1 ~ <é> -- 日"
    folder = Run(tmp_path)
    folder.save("fits", Findings(untestable=name + "\n\n\x1b"))
    done = paper("run", "--quick", "--only", "arithmetic", "--only", "synthetic", "--folder",
                 tmp_path, "--output", tmp_path / "part.pdf")
    assert "make bench BENCH='--only suite'" in done.stderr
    text = text_of(tmp_path / "part.pdf")
    assert name.replace("日", "(U+65E5)") in text.replace("ˆ", "^").replace("˜", "~")
    assert "Made in quick mode" in text and "left out of this run" in text
    assert "??" not in text


def test_markup_is_only_what_is_marked_so():
    assert latex.row(["[a]", latex.command("emph", "b&c")]) == "{[}a{]} & \\emph{b\\&c} \\\\\n"


def typed_figures(source):
    """Digits and words of size, outside comments and the names of results."""
    source = re.sub(r"(?<!\\)%.*", "", source)
    source = re.sub(r"\\(val|ifvalue|measured|published|verdict|against|outcome)\{[^}]*\}",
                    "", source)
    return re.findall(r"\d+|\\%|\b(?:twice|half|double|percent|dozen|hundred|thousand|million)\b",
                      source)


def test_no_figure_is_typed_into_the_prose():
    assert typed_figures(r"\val{S22/a} is 14.5\%, or twice") == ["14", "5", r"\%", "twice"]
    assert {path.name: typed_figures(path.read_text()) for path in PROSE} == {
        path.name: [] for path in PROSE}


@pytest.mark.parametrize("text, complaint", [
    ("{", "line 1"), ('{"format": "alloclab-findings", "version": 3}', "version 1 or 2"),
    ('{"format": "alloclab-findings", "version": 2, "figures": {}, '
     '"controls": {"y": {"value": []}}}', "'y'"),
    ('{"format": "alloclab-findings", "version": 1, "figures": {"x": {"value": "7"}}}', "'x'")])
def test_damaged_findings_are_refused(tmp_path, text, complaint):
    (tmp_path / "findings").mkdir()
    (tmp_path / "findings" / "images.json").write_text(text)
    with pytest.raises(PaperError, match=f"images.json: .*{complaint}"):
        Run(tmp_path).findings("images")


def test_a_quick_run_cannot_become_the_reference(tmp_path):
    for name in EXPERIMENTS:
        Run(tmp_path / "run").save(name, Findings(quick=name == "frames"))
    done = paper("keep", "--folder", tmp_path / "run", "--to", tmp_path / "kept", status=1)
    assert "no full run of frames;" in done.stderr and not (tmp_path / "kept").exists()


def test_a_run_from_two_builds_is_not_kept(tmp_path):
    for name in EXPERIMENTS:
        Run(tmp_path / "run").save(name, Findings(fingerprint=f"{name == 'frames'}-{name}"))
    done = paper("keep", "--folder", tmp_path / "run", "--to", tmp_path / "kept", status=1)
    assert "different builds" in done.stderr and not (tmp_path / "kept").exists()


def test_a_copy_holds_no_path_of_this_machine(tmp_path):
    (tmp_path / "results.json").write_text(json.dumps([f"{ROOT}/build/x", "/usr/lib/y.so"]))
    Run(tmp_path).copy_to(tmp_path / "copy")
    assert (tmp_path / "copy" / "results.json").read_text() == '["build/x", "/usr/lib/y.so"]'
    (tmp_path / "results.json").write_text('["file=/home/someone/x"]')
    with pytest.raises(PaperError, match="/home/someone/x"):
        Run(tmp_path).copy_to(tmp_path / "copy")


@needs_reference
def test_the_reference_is_one_small_full_run():
    files = [path for path in REFERENCE.rglob("*") if path.is_file()
             and "plots" not in path.parts and path.name != "report.html"]
    assert 0 < sum(path.stat().st_size for path in files) < 4 << 20
    for path in files:
        content = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
        assert not LOCAL_PATH.search(content.decode()), path
    assert {path.stem for path in REFERENCE.glob("findings/*")} <= {
        *EXPERIMENTS, *RENAMED, *IN_BENCHMARK}
    assert {bool(each.quick) for each in Run(REFERENCE).all_findings()} == {False}


@needs_reference
def test_the_paper_rebuilds_from_the_reference_and_follows_its_figures(tmp_path):
    copy = Run(shutil.copytree(REFERENCE, tmp_path / "run"))
    findings = copy.findings("scavenger")
    figures = findings.figures | {"young_ratio": Ratio(0.37, 0.36, 0.38)}
    copy.save("scavenger", dataclasses.replace(findings, figures=figures))
    paper("build", "--folder", copy.folder, "--output", tmp_path / "paper.pdf")
    text = text_of(tmp_path / "paper.pdf")
    assert "0.37 (0.36–0.38) against a published 2.00 [S37: not reproduced]" in text
    assert "??" not in text
    pages = run("pdftotext", tmp_path / "paper.pdf", "-").stdout.split("\f")
    assert any(re.search(r"^(A\s+)?Every claim$", page, re.M) for page in pages[:15])
    log = (tmp_path / "paper-latex" / "paper.log").read_text("latin-1")
    assert all(float(points) < 10 for points in re.findall(r"Overfull .hbox \(([\d.]+)pt", log))


@needs_reference
def test_the_report_rebuilds_from_the_reference(tmp_path):
    shutil.copy(REFERENCE / "results.json", tmp_path)
    alloclab("report", tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == {"results.json", "report.html", "plots"}
    assert (REFERENCE / ".gitignore").read_text().split() == ["report.html", "plots/"]
