"""Decides from a claim, its measurement and its control whether the claim holds."""
from __future__ import annotations

import dataclasses
import enum

from report.results import Ratio

from .catalogue import ARITHMETIC, CONFORMANCE, ILLUSTRATION, MEASUREMENT, Claim, PaperError
from .store import Run


class Verdict(enum.Enum):
    REPRODUCED = "reproduced"
    SAME_DIRECTION = "same direction"
    INCONCLUSIVE = "inconclusive"
    CHANGED = "changed since"
    NOT_REPRODUCED = "not reproduced"
    UNTESTABLE = "not testable here"
    CONFORMS = "conforms"
    DIFFERS = "differs"
    FOLLOWS = "follows"
    DOES_NOT_FOLLOW = "does not follow"
    NONE = "for comparison only"


OF_MEASUREMENTS = tuple(Verdict)[:6]
IN_FAVOUR = (Verdict.REPRODUCED, Verdict.SAME_DIRECTION, Verdict.CONFORMS)
LEVEL = 0.02  # a figure without an interval shows no direction this close to no effect
LATER = "later."  # before the name of a figure that was taken again on a later release of a peer


@dataclasses.dataclass(frozen=True)
class Outcome:
    figure: Ratio
    verdict: Verdict


@dataclasses.dataclass(frozen=True)
class Judgement:
    """Without a measurement it has a reason. It has one too where a control set a verdict aside."""

    claim: Claim
    verdict: Verdict
    measured: Ratio | None = None
    reason: str = ""
    control: Outcome | None = None
    later: Outcome | None = None


def _side(low: float, high: float, no_effect: float) -> int:
    """1 if the whole range is above no effect, -1 if below, and else 0."""
    return (low > no_effect) - (high < no_effect)


def _may_be_inside(claim: Claim, measured: Ratio) -> bool:
    least, most = claim.band()
    return bool(measured.interval and measured.interval[0] <= most
                and least <= measured.interval[1])


def _agreement(claim: Claim, measured: Ratio) -> Verdict:
    """What the whole interval supports, so that no verdict rests on where in it the truth lies."""
    least, most = claim.band()
    low, high = measured.interval or (measured.value, measured.value)
    is_ranking = claim.tolerance.direction_only
    is_inside = least <= low and high <= most and not is_ranking
    if claim.no_effect is not None:
        stated = (least, most) if isinstance(claim.published, str) else (claim.published,) * 2
        margin = 0 if measured.interval else LEVEL
        accord = _side(*stated, claim.no_effect) * _side(low - margin, high + margin,
                                                         claim.no_effect)
        if accord < 0:
            return Verdict.NOT_REPRODUCED
        if accord > 0 and not is_inside:
            return Verdict.SAME_DIRECTION
        # A tolerance may hold no effect too, and then being within it does not show the effect.
        if accord == 0 and is_inside and _side(stated[0] - LEVEL, stated[1] + LEVEL,
                                               claim.no_effect):
            return Verdict.INCONCLUSIVE
    if is_inside:
        return Verdict.REPRODUCED
    may_hold = low < high if is_ranking else _may_be_inside(claim, measured)
    return Verdict.INCONCLUSIVE if may_hold else Verdict.NOT_REPRODUCED


def decide(claim: Claim, measured: Ratio) -> Verdict:
    if claim.kind == ILLUSTRATION:
        return Verdict.NONE
    verdict = _agreement(claim, measured)
    best = Verdict.SAME_DIRECTION if claim.tolerance.direction_only else Verdict.REPRODUCED
    if claim.kind == ARITHMETIC:
        return Verdict.FOLLOWS if verdict is best else Verdict.DOES_NOT_FOLLOW
    if claim.older_release and verdict is Verdict.NOT_REPRODUCED:
        return Verdict.CHANGED
    if claim.kind != CONFORMANCE:
        return verdict
    if verdict is best:
        return Verdict.CONFORMS
    return Verdict.INCONCLUSIVE if _may_be_inside(claim, measured) else Verdict.DIFFERS


def _outcome(claim: Claim, figure: Ratio | None) -> Outcome | None:
    return Outcome(figure, decide(claim, figure)) if figure else None


def _doubt(claim: Claim, verdict: Verdict, control: Outcome | None) -> str:
    """Why a verdict in favour does not stand: nothing shows that it could have been another."""
    if verdict not in IN_FAVOUR:
        return ""
    if control:
        return "Its control gets the same verdict." if control.verdict is verdict else ""
    return "This run has no control for it." if claim.kind == MEASUREMENT else ""


def judge(claim: Claim, run: Run) -> Judgement:
    if claim.untestable:
        return Judgement(claim, Verdict.UNTESTABLE, reason=claim.untestable)
    findings = run.findings(claim.experiment)
    measured = findings.figures.get(claim.figure)
    if findings.untestable or (measured is None and run.may_be_older):
        return Judgement(claim, Verdict.UNTESTABLE,
                         reason=findings.untestable or "This run has no figure for it yet.")
    if measured is None:
        raise PaperError(f"{run.file_of(claim.experiment)}: no figure '{claim.figure}', which "
                         f"claim {claim.name} needs; run the experiment again")
    verdict = decide(claim, measured)
    control = _outcome(dataclasses.replace(claim, older_release=False),
                       findings.controls.get(claim.figure) if claim.control else None)
    doubt = _doubt(claim, verdict, control)
    may_have_changed = claim.older_release or verdict in IN_FAVOUR
    later = _outcome(dataclasses.replace(claim, older_release=may_have_changed),
                     findings.figures.get(LATER + claim.figure))
    return Judgement(claim, Verdict.INCONCLUSIVE if doubt else verdict, measured, doubt, control,
                     later)
