"""The past errors that each origin and step learns from, and which members have enough of them."""

from dataclasses import dataclass

import numpy as np

from forecomb_db.combiners.base import TrainOn
from forecomb_db.combiners.history import History
from forecomb_db.core.arrays import Bools, Floats, Ints, median_present

# A patchy member takes part only if it leaves the others this share of their rows.
ROWS_KEPT = 0.75


@dataclass(frozen=True, slots=True)
class Windows:
    """Case × row (× member), as in `Training`, but with anything at all where a row is not `usable`."""

    actuals: Floats
    forecasts: Floats
    scales: Floats
    steps: Ints
    usable: Bools


def windows_at(
    history: History, columns: Ints, rows: Ints, steps: Ints, length: int, train_on: TrainOn
) -> Windows:
    """The last `length` periods up to each case's origin, each with one forecast from each member."""
    _, horizon, width = history.forecasts.shape
    ages = np.arange(length - 1, -1, -1)
    row_steps = np.zeros((len(rows), length), np.int64)
    if train_on == "step":
        row_steps += steps[:, None]
    elif train_on == "validation":
        # Whole forecast paths laid end to end, the last of which ends at the origin.
        path = min(horizon, length)
        row_steps += path - 1 - ages % path
    periods = rows[:, None] - ages
    issued = periods - row_steps - 1
    actuals = history.actuals.take(periods, mode="clip")
    forecasts = history.forecasts.reshape(-1, width).take(issued * horizon + row_steps, axis=0, mode="clip")
    forecasts = forecasts.take(columns, axis=2)
    first_rows = (rows - history.spans.places[rows])[:, None]
    usable = np.isfinite(forecasts) & ((issued >= first_rows) & np.isfinite(actuals))[:, :, None]
    return Windows(actuals, forecasts, history.scales.take(issued, mode="clip"), row_steps, usable)


def fill_in(past: Windows, present: Bools, members: list[int]) -> None:
    """Where one of these members gave no forecast and others did, it gets an error of their median size."""
    if not members:
        return
    cases, rows, places = np.nonzero(~past.usable.take(members, axis=2) & present[:, None, members])
    others = past.usable[cases, rows].any(axis=1)
    cases, rows, places = cases[others], rows[others], places[others]
    actuals = past.actuals[cases, rows]
    sizes = np.where(past.usable[cases, rows], np.abs(actuals[:, None] - past.forecasts[cases, rows]), np.nan)
    cells = cases, rows, np.array(members)[places]
    past.forecasts[cells], past.usable[cells] = actuals - median_present(sizes), True


def common_rows(usable: Bools, present: Bools, needed: Ints) -> tuple[Bools, Bools, Ints]:
    """The members to train, the rows that they all have, and the most rows that any one member has.

    Members are left out, the patchiest first, until enough rows remain. `needed[k]` is what k members need.
    """
    known = np.asarray((usable | ~present[:, None, :]).all(axis=2))
    # einsum is several times quicker than `sum` over a middle axis.
    counts = np.einsum("crm->cm", usable.view(np.uint8), dtype=np.int64) * present
    most = counts.max(axis=1)
    patchy = np.flatnonzero(known.sum(axis=1) < most)
    if len(patchy) == 0:
        return present, known, most
    members, short = present.copy(), patchy
    while True:
        wanted = np.clip(needed[members[short].sum(axis=1)], ROWS_KEPT * most[short], most[short])
        short = short[known[short].sum(axis=1) < wanted]
        if len(short) == 0:
            break
        members[short, np.where(members[short], counts[short], np.inf).argmin(axis=1)] = False
        known[short] = (usable[short] | ~members[short, None, :]).all(axis=2)
    # A member left out early may turn out to have every row that remains.
    members[patchy] = present[patchy] & (usable[patchy] | ~known[patchy, :, None]).all(axis=1)
    return members, known, most
