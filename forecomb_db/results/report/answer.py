"""Whether combining helped, in plain words that claim no more than the errors show."""

from dataclasses import dataclass
from typing import Literal

from forecomb_db.results.report.accuracy import Accuracy, Duel, Record
from forecomb_db.results.report.words import counted, percent

FEWEST_LIVE_PERIODS = 12
"""Errors of one period move together across series, so it is periods that make a record."""
FEWEST_ERRORS = 20
LEVEL = 0.005


@dataclass(frozen=True)
class Answer:
    basis: Record
    """The record that the headline rests on."""
    headline: str
    verdict: Literal["Yes", "No", "About level", "Too early", "Not compared"]
    caveat: str


def answer(accuracy: Accuracy, period_noun: str) -> Answer:
    live, replayed = accuracy.live, accuracy.replayed
    trusted = live.periods >= FEWEST_LIVE_PERIODS
    basis = live if trusted or not replayed.n else replayed
    if not basis.n:
        headline = "The first forecasts are out. None has met its actual yet."
        caveat = "Accuracy appears here once a forecast period has ended and the job has run again."
        return Answer(basis, headline, "Too early", caveat)

    evidence = f"{counted(live.periods, period_noun)} ({counted(live.n, 'error')})"
    if trusted:
        caveat = f"These figures come from the live record, which covers {evidence}."
    elif live.n:
        caveat = f"The live record covers only {evidence}, too few to judge by."
    else:
        caveat = "No live forecast has met its actual yet."
    if not basis.live:
        caveat += (
            " These figures come from a replay: past forecasts made afterwards,"
            " each from only the history before it."
        )

    missed = f"{'Live' if basis.live else 'In replay,'} forecasts missed by {percent(basis.miss)} on average"
    duel, combining = (
        basis.duel,
        "combining" if accuracy.ours == accuracy.combiner else "the reconciled combination",
    )
    if duel is None:
        return Answer(basis, f"{missed}.", "Not compared", caveat)
    if duel.n < FEWEST_ERRORS:
        return Answer(basis, f"{missed}. It is too early to say if {combining} helps.", "Too early", caveat)
    best = f"the best single {'model' if duel.kind == 'model' else 'forecast'}"
    if abs(duel.lead) < LEVEL:
        return Answer(basis, f"{missed}, and {combining} was level with {best}.", "About level", caveat)
    if duel.lead > 0:
        return Answer(basis, f"{missed}, and {combining} beat {best}.", "Yes", caveat)
    return Answer(basis, f"{missed}, and {combining} did not beat {best}.", "No", caveat)


def comparison(duel: Duel) -> str:
    """The combiner's errors beside the rival's."""
    if abs(duel.lead) < 0.0005:
        return "equal errors"
    if not duel.theirs:
        return "larger errors"
    return f"{percent(abs(duel.ours / duel.theirs - 1))} {'smaller' if duel.lead > 0 else 'larger'} errors"
