"""The claims as data, and how a verdict follows from a measurement."""
import dataclasses

import pytest
from report.results import Ratio
from paper import wording
from paper.catalogue import Claim, PaperError, Tolerance, claims, read_topic
from paper.experiments import EXPERIMENTS, RENAMED
from paper.store import Findings, Run
from paper.verdicts import IN_FAVOUR, decide, judge

YES, SAME, OPEN, NO = "reproduced", "same direction", "inconclusive", "not reproduced"
RELEASED_CLAIMS = """
P1 P5 P5.rotate P5.greedy P5.private P3 P4 P4.private P4.perl P7 P7.pool P7.gain F1 F2 F3 F3.inlined
F2.ratio F3.ratio F3.gain F4 F5 F8 F9 F9.rows F8.counted F8.worst F8.heap F27 F27.pause M12 M13 M14
M14.ceiling M38 M38.resident M48 M48.lists M21 M22 M22.types M22.frames M18 M18.edges M6 M23.int
M23.code M23.count M23.size M19 S22 S22.totals S22.counts S20 S29 S23 S24 S25 S26 S26.counts S1
S1.scavenger S37 S2 S2.scavenger S2.ratio S39 S40 S43 S7 R1 R2 R3 R4 R5 R6 R6.pins R6.planner
R6.lowest R10 R12 R10.stable R10.managed R11 A1.tcmalloc A1.jemalloc A1.glibc A2.tcmalloc
A2.jemalloc A2.glibc A3 A4.tcmalloc A4.jemalloc A4.glibc A5.tcmalloc A5.jemalloc A5.glibc
A6.tcmalloc A6.jemalloc A6.glibc A7.tcmalloc A7.jemalloc A7.glibc A8.tcmalloc A8.jemalloc A8.glibc
A9 A10
""".split()


def claim(published, no_effect=None, **rule):
    return Claim("X", "perl", "cromie", "", published, "ratio", "our implementation", "sample", "x",
                 Tolerance(**rule), no_effect, control="the opposite")


@pytest.mark.parametrize("stated, measured, verdict", [
    (claim(2, 1, within=0.25), (2.4, 2.3, 2.45), YES),
    (claim(2, 1, within=0.25), (2.4, 2.3, 2.6), SAME),  # only the direction is certain
    (claim(2, 1, within=0.25), (1.2, 1.1, 1.3), SAME),
    (claim(2, 1, within=0.25), (9,), SAME),
    (claim(2, 1, within=0.25), (2, 0.9, 4), OPEN),  # on target, but noise would explain it
    (claim(2, 1, within=0.25), (1.05, 0.9, 1.2), NO),  # no effect, and the size is ruled out
    (claim(2, 1, within=0.25), (0.5, 0.4, 0.6), NO),
    (claim(0.5, 1, within=0.25), (0.9, 0.85, 0.95), SAME),
    (claim(0.5, 1, within=0.25), (0.99,), NO),
    (claim(1.01, 1, within=0.1), (0.99, 0.97, 1.02), YES),
    (claim(1.01, 1, within=0.1), (0.95, 0.93, 0.97), NO),  # within tolerance, but reversed
    (claim(1.01, 1, within=0.1), (1.3, 0.9, 1.8), OPEN),
    (claim(0.94, 1, within=0.1), (0.997,), OPEN),  # within tolerance, as no effect would be
    (claim(0.94, 1, within=0.1), (0.96,), YES),
    (claim(40, plus_minus=0), (40,), YES),
    (claim(40, plus_minus=0), (41,), NO),
    (claim(4, factor=2), (2,), YES),
    (claim(4, factor=2), (8.1,), NO),
    (claim(4, factor=2), (8.1, 7, 9), OPEN),
    (claim("a win", 1, at_most=0.9), (0.5, 0.4, 0.6), YES),
    (claim("a win", 1, at_most=0.9), (0.95, 0.92, 0.98), SAME),
    (claim("a win", 1, at_most=0.9), (1.2, 1.1, 1.3), NO),
    (claim("8 to 20", 1, at_least=8, at_most=20), (25,), SAME),
    (claim(4, 1, direction_only=True), (4, 3.9, 4.1), SAME),
    (claim(4, 1, direction_only=True), (1.1, 0.9, 1.3), OPEN),
    (claim(4, 1, direction_only=True), (0.8, 0.7, 0.9), NO),
])
def test_verdict(stated, measured, verdict):
    assert decide(stated, Ratio(*measured)).value == verdict


@pytest.mark.parametrize("change, hit, miss", [
    ({"older_release": True}, YES, "changed since"),
    ({"kind": "conformance"}, "conforms", "differs"),
    ({"kind": "arithmetic"}, "follows", "does not follow"),
    ({"kind": "illustration"}, "for comparison only", "for comparison only")])
def test_only_a_measurement_is_reproduced(change, hit, miss):
    stated = dataclasses.replace(claim(40, plus_minus=0), **change)
    assert [decide(stated, Ratio(value)).value for value in (40, 41)] == [hit, miss]


def test_noise_does_not_fail_a_test_of_conformance():
    stated = dataclasses.replace(claim("twice at most", at_most=2), kind="conformance")
    for each in (stated, dataclasses.replace(stated, no_effect=3)):
        assert decide(each, Ratio(1.2, 0.6, 2.3)).value == OPEN
        assert decide(each, Ratio(2.2, 2.1, 2.3)).value == "differs"


@pytest.mark.parametrize("measured, controls, verdict, reason", [
    (2, {"x": Ratio(1)}, YES, ""), (2, {"x": Ratio(2.1)}, OPEN, "same verdict"),
    (2, {}, OPEN, "no control"), (0.5, {"x": Ratio(0.5)}, NO, "")])
def test_a_verdict_in_favour_needs_a_control_that_gets_another(tmp_path, measured, controls,
                                                               verdict, reason):
    Run(tmp_path).save("sample", Findings({"x": Ratio(measured)}, controls=controls))
    judgement = judge(claim(2, 1, within=0.25), Run(tmp_path))
    assert judgement.verdict.value == verdict and reason in judgement.reason


@pytest.mark.parametrize("measured, later", [(2, "changed since"), (0.6, NO)])
def test_only_what_held_can_have_changed_on_a_later_peer(tmp_path, measured, later):
    Run(tmp_path).save("sample", Findings({"x": Ratio(measured), "later.x": Ratio(0.5)},
                                          controls={"x": Ratio(1)}))
    assert judge(claim(2, 1, within=0.25), Run(tmp_path)).later.verdict.value == later


def test_every_measurement_has_a_control_and_every_check_can_fail():
    for each in claims().values():
        if each.kind in ("measurement", "conformance") and not each.untestable:
            assert each.control or each.kind == "conformance", each.name
            verdicts = {decide(each, Ratio(value)) for value in (-1e12, *each.band(), 1e12)}
            assert verdicts & set(IN_FAVOUR) and verdicts - set(IN_FAVOUR), each.name


def test_every_released_claim_is_still_there():
    assert len(RELEASED_CLAIMS) > 100 and set(RELEASED_CLAIMS) <= set(claims())


def test_a_missing_figure_is_an_error_and_not_a_verdict(tmp_path):
    Run(tmp_path).save("sample", Findings({"y": Ratio(1)}))
    with pytest.raises(PaperError, match="sample.json: no figure 'x'"):
        judge(claim(2, within=0.25), Run(tmp_path))
    older = judge(claim(2, within=0.25), Run(tmp_path, may_be_older=True))
    assert older.measured is None and "no figure for it yet" in older.reason


def test_every_claim_names_an_experiment_that_exists():
    assert {each.experiment for each in claims().values()} - {""} <= set(EXPERIMENTS)


def test_threaded_benchmarks_can_show_only_a_ranking():
    threaded = [each for each in claims().values()
                if each.experiment in RENAMED["mimalloc-threaded"]]
    assert threaded and all(each.tolerance.direction_only for each in threaded)


GOOD = {"says": '"Size"', "published": "4", "unit": '"count"', "basis": '"arithmetic"',
        "experiment": '"arithmetic"', "figure": '"x"', "tolerance": "{ within = 0.1 }"}


@pytest.mark.parametrize("change, complaint", [
    ({"tolerance": "{}"}, "claim X: tolerance needs exactly one rule"),
    ({"tolerance": "{ within = 0.1, factor = 2 }"}, "exactly one rule"),
    ({"tolerance": "{ whithin = 0.1 }"}, "whithin"),
    ({"tolerance": "{ at_least = 2, at_most = 1 }"}, "no value meets"),
    ({"tolerance": "{ direction_only = true }"}, "needs a no_effect"),
    ({"published": '"large"'}, "in words needs"),
    ({"basis": '"hearsay"'}, "basis must be"),
    ({"kind": '"rumour"'}, "kind must be"),
    ({"kind": '"measurement"'}, "go together"),
    ({"source": '"nobody"'}, "no 'nobody'"),
    ({"published": "4 4"}, "line 4"),
])
def test_a_faulty_claim_is_refused_by_name(tmp_path, change, complaint):
    path = tmp_path / "topic.toml"
    lines = [f"{key} = {value}" for key, value in (GOOD | change).items()]
    path.write_text("\r\n".join(['\ufeffsource = "cromie"', "[claims.X]", *lines]))
    with pytest.raises(PaperError, match=f"topic.toml: .*{complaint}"):
        read_topic(path)


@pytest.mark.parametrize("value, unit, text", [
    (0.145, "share", "14.5%"), (0.0048, "share", "0.48%"), (1, "share", "100%"),
    (0.1, "share", "10%"), (0.0004, "seconds", "0.4 ms"), (2.85, "seconds", "2.85 s"),
    (4080, "bytes", "4,080 B"), (4 << 20, "bytes", "4 MiB"), (0, "bytes", "0 B"),
    (-65536, "bytes", "-64 KiB"), (2140059, "count", "2,140,059"), (2, "ratio", "2.00")])
def test_numbers_read_well(value, unit, text):
    assert wording.number(value, unit) == text
