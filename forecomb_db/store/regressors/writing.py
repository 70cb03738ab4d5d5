"""Write what the regressors add to a shard's newest forecasts, and what was wrong with them."""

import numpy as np

from forecomb_db.core.arrays import Ints
from forecomb_db.engine.pending import Due
from forecomb_db.engine.shard import Issues, Shard
from forecomb_db.store.bulk import copy_rows
from forecomb_db.store.connection import Connection
from forecomb_db.store.context import Run
from forecomb_db.store.queries import query

LONGEST_MESSAGE = 500
_ISSUE = {"series_id": "int4", "origin": "int4", "regressor": "text"}
_EFFECT = _ISSUE | {"effects": "float8[]"}
_PROBLEM = _ISSUE | {"kind": "text", "run_id": "int4", "message": "text"}


def write_regressor_issues(
    connection: Connection, run: Run, ids: Ints, shard: Shard, due: Due, issues: Issues
) -> None:
    newest, numbers = shard.panel.newest.tolist(), ids.tolist()
    # Where all the models issued anew, effects that none of them gave again no longer hold.
    renewed = np.flatnonzero((due.models <= shard.panel.newest[:, None]).all(axis=1)).tolist()
    if replaced := {*renewed, *issues.regressor_effects}:
        query(connection, "forget_regressor_effects", series=[numbers[series] for series in replaced])
    effects = [
        (numbers[series], newest[series], name, by_step.tolist())
        for series, by_name in issues.regressor_effects.items()
        for name, by_step in by_name.items()
    ]
    copy_rows(connection, "regressor_effects", _EFFECT, effects)
    spans = shard.spans
    problems = {
        (numbers[spans.series[row]], int(spans.periods[row]), regressor, kind): message[:LONGEST_MESSAGE]
        for row, regressor, kind, message in issues.regressor_problems
    }
    copy_rows(
        connection, "regressor_problems", _PROBLEM, [(*key, run.id, text) for key, text in problems.items()]
    )
