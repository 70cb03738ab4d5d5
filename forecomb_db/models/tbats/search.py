"""Choose TBATS candidates: each proposal with each kind of trend, then richer forms of the best."""

import numpy as np

from forecomb_db.models.tbats.fit import Fit, Sample, fit_form, ranked
from forecomb_db.models.tbats.form import ALPHA, BETA, GAMMAS, PHI, Trend, angles_of
from forecomb_db.models.tbats.harmonics import Proposal, propose

SEARCH_ITERATIONS = 20
LARGEST_ORDER = 5
QUICK = 0.3
MOST_KEPT = 16
KEEPING_MARGIN = 14.0
"""How far a candidate's AICc may lie behind the best for it to be kept until the next search."""
LARGE_MODEL = 16
"""Beyond this many harmonics, fits are costly and fewer forms are tried."""
LONG_SERIES = 400
"""Beyond this length, stepping down from the best number of harmonics replaces trying its neighbours."""


def search(sample: Sample, seasons: tuple[float, ...]) -> list[Fit]:
    """The candidates worth keeping, best first."""
    proposals, long = propose(sample, seasons), len(sample.values) > LONG_SERIES
    if sum(proposals[0].form.harmonics) > LARGE_MODEL:
        proposals = proposals[:1]
    elif long:
        proposals = proposals[:2]
    fits = ranked([fit for proposal in proposals for fit in _with_trends(sample, proposal)])
    if not fits:
        return []
    fits = ranked(_with_evolving_seasons(sample, fits[0]) + fits[1:])
    if long:
        fits[0] = _with_fewer_harmonics(sample, fits[0])
    fits = ranked(fits + _with_arma_errors(sample, fits[0]))
    return [fit for fit in fits[:MOST_KEPT] if fit.aicc <= fits[0].aicc + KEEPING_MARGIN]


def _with_trends(sample: Sample, proposal: Proposal) -> list[Fit]:
    form, start = proposal.form, proposal.start.copy()
    start[GAMMAS : form.first_ar] = 0.02
    flat = fit_form(sample, form, start, SEARCH_ITERATIONS)
    start[ALPHA], start[GAMMAS : form.first_ar] = flat.x[ALPHA], flat.x[GAMMAS : form.first_ar]
    linear = fit_form(sample, form._replace(trend=Trend.LINEAR), start, SEARCH_ITERATIONS)
    start = linear.x.copy()
    start[BETA], start[PHI] = max(start[BETA], 0.05 * start[ALPHA]), 0.95
    return [flat, linear, fit_form(sample, form._replace(trend=Trend.DAMPED), start, SEARCH_ITERATIONS)]


def _with_evolving_seasons(sample: Sample, fit: Fit) -> list[Fit]:
    """The better of `fit` and its restart with quick seasons, and that restart with a fuller first season.

    Fixed seasons are a local optimum, and the proposals miss harmonics that average out over the sample.
    """
    form = fit.form
    if not any(form.harmonics):
        return [fit]
    start = fit.x.copy()
    start[ALPHA], start[GAMMAS : form.first_ar] = min(start[ALPHA], QUICK), QUICK
    fits = ranked([fit, fit_form(sample, form, start, SEARCH_ITERATIONS)])[:1]
    first, *others = form.harmonics
    every = len(angles_of(form.seasons)[0])
    if 0 < first < every <= LARGE_MODEL:
        start = np.insert(start, form.first_ar + 2 * first, np.zeros(2 * (every - first)))
        fits.append(fit_form(sample, form._replace(harmonics=(every, *others)), start, SEARCH_ITERATIONS))
    return fits


def _with_fewer_harmonics(sample: Sample, fit: Fit) -> Fit:
    """Drop an evolving season's last harmonic while the AICc falls: proposals take its drift for detail."""
    for season in range(len(fit.form.seasons)):
        while fit.x[GAMMAS + season] > 0 and fit.form.harmonics[season] > 1:
            counts = list(fit.form.harmonics)
            counts[season] -= 1
            last = fit.form.first_ar + 2 * sum(counts[: season + 1])
            start = np.delete(fit.x, [last, last + 1])
            simpler = fit_form(sample, fit.form._replace(harmonics=tuple(counts)), start, SEARCH_ITERATIONS)
            if simpler.aicc >= fit.aicc:
                break
            fit = simpler
    return fit


def _with_arma_errors(sample: Sample, plain: Fit) -> list[Fit]:
    """Add one AR or MA term at a time while the AICc falls. Returns each improvement."""
    improvements: list[Fit] = []
    best = plain
    while True:
        trials = _one_term_more(best)
        found = ranked([fit_form(sample, form, start, SEARCH_ITERATIONS) for form, start in trials])
        if not found or found[0].aicc >= best.aicc:
            return improvements
        best = found[0]
        improvements.append(best)


def _one_term_more(fit: Fit) -> list[Proposal]:
    form, trials = fit.form, []
    end_of_ar = form.first_ar + form.ar
    if form.ar < LARGEST_ORDER:
        trials.append(Proposal(form._replace(ar=form.ar + 1), np.insert(fit.x, end_of_ar, 0.0)))
    if form.ar == 0:
        # A quick level and a slow one with persistent errors are separate optima.
        start = np.insert(fit.x, end_of_ar, 0.9 * min(fit.x[ALPHA], 1.0))
        start[ALPHA], start[BETA] = 0.02, 0.0
        trials.append(Proposal(form._replace(ar=1), start))
    elif form.ma < LARGEST_ORDER:
        trials.append(Proposal(form._replace(ma=form.ma + 1), np.insert(fit.x, end_of_ar + form.ma, 0.0)))
    return trials
