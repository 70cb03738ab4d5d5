"""Clean one series as of any of its origins."""

from collections.abc import Iterable

import numpy as np

from forecomb_db.core.arrays import Bools, Floats, Ints
from forecomb_db.core.calendar import Calendar
from forecomb_db.engine.clean.cleaned import Cleaned
from forecomb_db.engine.clean.closing import Closing
from forecomb_db.engine.clean.fill import fill
from forecomb_db.engine.clean.observed import Observed
from forecomb_db.engine.clean.reasons import BEFORE_LAUNCH, ENDED, GAP
from forecomb_db.engine.clean.recurrence import mark_outliers
from forecomb_db.engine.clean.rhythm import Rhythm, rhythm_of
from forecomb_db.engine.clean.screened import Screened, beside_season, screened, season_checkpoint
from forecomb_db.engine.clean.shifts import find_shifts
from forecomb_db.engine.clean.track import EXPECTED
from forecomb_db.engine.clean.zeros import MANY_UNITS, is_before_launch, judge_zeros, keep_first_nights

FEWEST_VALUES = 4


class Cleaner:
    """Each method that takes a `count` uses the first so many values alone."""

    def __init__(self, observed: Observed, rhythm: Rhythm) -> None:
        self.observed, self.rhythm = observed, rhythm
        self._wholes: dict[bool, Screened] = {}
        self._by_checkpoint: dict[int, Screened | None] = {}
        self._firsts: dict[int, int] = {}
        self._closing = Closing(observed, rhythm)

    def at(self, count: int) -> Cleaned:
        """`count` must reach past the launch."""
        observed, launch = self.observed, self.observed.launch
        logs, y = observed.in_logs(count), observed.open[launch:count]
        found = (logs and self._beside_season(count)) or self._screened(count, logs)
        x, track, rhythm = found.x[: len(y)], found.track, found.rhythm
        reasons = np.zeros(count, np.int64)
        own = reasons[launch:]
        if found.any_suspect and len(y) >= FEWEST_VALUES:
            mark_outliers(track, found.suspect_until, rhythm.repeats, rhythm.reach, rhythm.year, logs, own)
        zero_ahead = None
        if not observed.all_positive:
            own[np.isnan(y)] = GAP
            self._judge_zeros(count, found, own)
            if own.max() == ENDED:
                ended = (np.cumsum(reasons == ENDED) > 0) * ENDED
                return Cleaned(np.zeros(count), ended, 0, np.ones(observed.horizon, bool))
            zero_ahead, y = self._closing.ahead(count), self._closing.mark(count, reasons)[launch:]

        shifts, table = np.zeros(len(y) + 1), np.zeros((3, len(y) + 1))
        sizes = (
            rhythm.season_known or len(rhythm.short_cycles) > 0,
            rhythm.year,
            rhythm.lasting,
            rhythm.long_gap,
            rhythm.reach,
            rhythm.least_shift,
            rhythm.least_outlier,
        )
        changed = find_shifts(
            x, y, logs, track, table, rhythm.short_cycles, rhythm.repeats, *sizes, own, shifts
        )
        if not (changed or launch or np.count_nonzero(own)):
            return Cleaned(observed.values[:count], None, 0, zero_ahead)
        used = np.zeros(count)
        offsets = np.cumsum(shifts[:0:-1])[::-1].copy() if changed else shifts
        fill(x, y, logs, track, offsets, own, used[launch:])
        first = self._first_of_history(count)
        reasons[:first] = BEFORE_LAUNCH
        return Cleaned(used, reasons, first, zero_ahead)

    def doubted_at_once(self, min_train: int) -> Bools:
        """By period: closed, or doubted as soon as it was known. No later period changes this verdict."""
        observed, launch, count = self.observed, self.observed.launch, len(self.observed.values)
        doubted = np.zeros(count, bool)
        if launch:
            # Nothing is learnt from forecasts that a series without its early zeros would not have had.
            doubted[: min(launch + min_train, observed.first_zero)] = True
        if launch == count:
            return doubted
        for logs in self._scales():
            found = self._screened(count, logs)
            own = found.doubted_at_once.copy()
            if logs and observed.first_zero < count:
                self._run_judge_zeros(count, found, np.zeros(len(own), np.int64), own)
            own[: found.started] = False
            doubted[launch:] |= own if observed.all_positive else own & (observed.signed[launch:] != logs)
        return doubted if observed.hours is None else doubted | observed.hours.foreseen(count)

    def new_levels(self) -> Bools:
        """By period: it confirmed a change of level when it was the newest."""
        observed, launch, count = self.observed, self.observed.launch, len(self.observed.values)
        confirmed = np.zeros(count, bool)
        if launch == count:
            return confirmed
        for logs in self._scales():
            found = self._screened(count, logs)
            own = found.suspect_until == np.arange(1, count - launch + 1)
            own[: found.started] = False
            confirmed[launch:] |= own if observed.all_positive else own & (observed.signed[launch:] != logs)
        return confirmed

    def _scales(self) -> Iterable[bool]:
        """Each value of `logs` that some origin has."""
        observed = self.observed
        return (True,) if observed.all_positive else set((~observed.signed[observed.launch :]).tolist())

    def _screened(self, count: int, logs: bool) -> Screened:
        observed, launch = self.observed, self.observed.launch
        if logs not in self._wholes:
            self._wholes[logs] = screened(
                observed.open[launch:], observed.clock, logs, observed.all_positive, self.rhythm
            )
        whole = self._wholes[logs]
        if count == len(observed.values) or count - launch >= whole.settled:
            return whole
        return screened(observed.open[launch:count], observed.clock, logs, observed.all_positive, self.rhythm)

    def _beside_season(self, count: int) -> Screened | None:
        observed, launch = self.observed, self.observed.launch
        known, end = season_checkpoint(count - launch, self.rhythm)
        if known and known not in self._by_checkpoint:
            y = observed.open[launch : launch + end]
            self._by_checkpoint[known] = beside_season(
                y, observed.clock, observed.all_positive, self.rhythm, known
            )
        found = self._by_checkpoint.get(known)
        return found if found and count - launch <= found.holds_for else None

    def _judge_zeros(self, count: int, found: Screened, reasons: Ints) -> None:
        observed, ending = self.observed, self.rhythm.ending
        if observed.in_logs(count):
            if observed.first_zero < count:
                self._run_judge_zeros(count, found, reasons, np.zeros(len(reasons), bool))
                keep_first_nights(observed.open[observed.launch : count], observed.calendar, reasons)
            return
        # Among negative values a zero is ordinary, unless nothing else has come for long.
        y = observed.open[observed.launch : count]
        end = int(np.flatnonzero(np.abs(y) > 0)[-1]) + 1
        if len(y) - end >= ending and np.count_nonzero(y[:end] == 0) <= end // 10 and (y[end:] == 0).any():
            reasons[end:] = ENDED

    def _run_judge_zeros(self, count: int, found: Screened, reasons: Ints, at_once: Bools) -> None:
        y, rhythm = self.observed.open[self.observed.launch : count], self.rhythm
        before, after = self.observed.years
        lead = self.observed.launch if self.observed.launch < rhythm.year else 0
        telling = np.empty(0) if found.telling is None else found.telling[: len(y)]
        if len(telling):
            # A zero in the off season is ordinary, and must not make one in the season look so.
            few = (telling < 1) & (found.track[EXPECTED, : len(y)] < np.log(MANY_UNITS))
            y = np.where((y == 0) & (few | (telling == 0)), np.nan, y)
        limits = rhythm.ending, rhythm.reach, rhythm.by_date
        judge_zeros(y, found.track, telling, lead, before, after, *limits, reasons, at_once)

    def _first_of_history(self, count: int) -> int:
        observed, rhythm, launch = self.observed, self.rhythm, self.observed.launch
        # Later values have no say.
        count = min(count, launch + max(rhythm.reach, round(rhythm.year) + 1))
        if launch and count not in self._firsts:
            zeros = np.flatnonzero(observed.values[:launch] == 0)
            cut = not len(zeros) or is_before_launch(observed.open[:count], launch, rhythm.year, rhythm.reach)
            self._firsts[count] = launch if cut else int(zeros[0])
        return self._firsts.get(count, 0)


def cleaner_for(
    calendar: Calendar, seasons: tuple[float, ...], horizon: int, start: int, values: Floats
) -> Cleaner:
    return Cleaner(Observed(calendar, start, values, horizon), rhythm_of(calendar, seasons))
