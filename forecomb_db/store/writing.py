"""Write what the engine issued for a shard."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from forecomb_db.combiners.history import Combined
from forecomb_db.core.arrays import Ints, equal_rows
from forecomb_db.engine.pending import Due
from forecomb_db.engine.publish import USUAL_LEVELS
from forecomb_db.engine.shard import DECILES, Issues, Publication, Shard
from forecomb_db.job.plan import Plan
from forecomb_db.store.bulk import copy_columns, copy_rows
from forecomb_db.store.cleanings import write_cleanings
from forecomb_db.store.connection import Connection
from forecomb_db.store.context import Run
from forecomb_db.store.queries import query
from forecomb_db.store.states import with_checksum

LONGEST_MESSAGE = 500
Columns = dict[str, NDArray[Any]]
_ISSUE = {"series_id": "int4", "method_id": "int4", "origin": "int4", "run_id": "int4"}
_PROBLEM = _ISSUE | {"kind": "text", "message": "text"}
_STATE = _ISSUE | {"fingerprint": "int8", "first_origin": "int4"}
_STATE |= {"searched": "int4", "refitted": "int4", "state": "bytea", "seen": "bytea"}


def stored_probabilities(plan: Plan) -> list[float] | None:
    """None stands for the deciles alone."""
    return list(plan.quantiles) if len(plan.quantiles) > len(DECILES) else None


@dataclass(frozen=True)
class IssueWriter:
    connection: Connection
    run: Run
    ids: Ints
    shard: Shard

    def write(self, due: Due, issues: Issues) -> None:
        self._supersede(due)
        for column, rows in issues.forecasts.items():
            copy_columns(self.connection, "forecasts", self._forecasts(rows, column, self.run.plan.horizon))
        usual = dict(query(self.connection, "usual_members", job=self.run.job_id).fetchall())
        for column, (rows, combined) in issues.combined.items():
            self._write_combined(rows, column, combined, usual[self.run.columns[column]])
        if issues.publication is not None:
            self._write_publication(issues.publication)
        self._write_problems(issues)
        self._write_states(issues)
        write_cleanings(self.connection, self.ids, self.shard.panel.spans, issues.cleaned)
        self._supersede_removed_combiners(due)

    def _supersede(self, due: Due) -> None:
        plan, connection = self.run.plan, self.connection
        series, places = np.nonzero(due.replaces[:, :-1])
        if len(series):
            methods = self.run.columns[
                np.where(places < len(plan.models), places, places + len(plan.externals))
            ]
            origins = np.column_stack([due.models, due.combiners])[series, places]
            keys = {"series": self.ids[series].tolist(), "methods": methods.tolist()}
            query(connection, "supersede_forecasts", origins=origins.tolist(), **keys)
            query(connection, "note_second_issues", run=self.run.id, **keys)
        if (again := due.replaces[:, -1]).any():
            keys = {"series": self.ids[again].tolist(), "origins": due.published[again].tolist()}
            query(connection, "supersede_published", **keys)

    def _supersede_removed_combiners(self, due: Due) -> None:
        """Nothing issues them again, so they would no longer be the weighted sums of their members."""
        series, places = np.nonzero(due.replaces)
        removed = self.run.columns[len(self.run.plan.methods) :]
        if len(series) and len(removed):
            origins = np.column_stack([due.models, due.combiners, due.published])[series, places]
            keys = {"series": self.ids[series].tolist(), "origins": origins.tolist()}
            query(self.connection, "supersede_outdated_combinations", methods=removed.tolist(), **keys)

    def _keys(self, rows: Ints, column: int) -> Columns:
        spans = self.shard.spans
        return {
            "series_id": self.ids[spans.series[rows]].astype(np.int32),
            "method_id": np.full(len(rows), self.run.columns[column], np.int32),
            "origin": spans.periods[rows].astype(np.int32),
            "run_id": np.full(len(rows), self.run.id, np.int32),
            "backfilled": self.shard.replayed[rows],
        }

    def _forecasts(self, rows: Ints, column: int, steps: int) -> Columns:
        values, spreads = self.shard.values[rows, :steps, column], self.shard.spreads[rows, :steps, column]
        first: Columns = {"first_value": values[:, 0], "first_spread": spreads[:, 0]}
        later: Columns = {"later_values": values[:, 1:], "later_spreads": spreads[:, 1:]} if steps > 1 else {}
        return self._keys(rows, column) | first | later

    def _write_combined(self, rows: Ints, column: int, combined: Combined, usual: list[int]) -> None:
        """An array that holds only its usual value is left NULL. Rows of one form are written together."""
        lengths = np.count_nonzero(~np.isnan(combined.values), axis=1)
        took_part = np.asarray(~np.isnan(combined.weights).all(axis=1))
        equal = 1 / np.maximum(took_part.sum(axis=1), 1)
        arrays: Mapping[str, tuple[NDArray[Any], Any]] = {
            "fallbacks": (combined.fallbacks, combined.fallbacks),
            "n_train": (combined.n_train.astype(np.int32), combined.n_train),
            "intercepts": (combined.intercepts, np.abs(combined.intercepts) > 0),
            "parameters": (combined.parameters, ~np.isnan(combined.parameters)),
        }
        needed = {name: unusual.any(axis=1) for name, (_, unusual) in arrays.items()}
        unequal = ((combined.weights != equal[:, None, None]) & took_part[:, None]).any(axis=(1, 2))
        for group in equal_rows(np.column_stack([lengths, unequal, *needed.values(), took_part])):
            first, steps = group[0], lengths[group[0]]
            columns = self._forecasts(rows[group], column, steps)
            columns |= {name: arrays[name][0][group, :steps] for name in arrays if needed[name][first]}
            members = self.run.columns[np.flatnonzero(took_part[first])].astype(np.int32)
            if members.tolist() != usual:
                columns["members"] = np.tile(members, (len(group), 1))
            if unequal[first]:
                columns["weights"] = combined.weights[group, :steps][..., took_part[first]].reshape(
                    len(group), -1
                )
            copy_columns(self.connection, "forecasts", columns)

    def _write_publication(self, publication: Publication) -> None:
        plan = self.run.plan
        # An origin is shorter than the horizon if the horizon grew after the models forecast there.
        lengths = np.count_nonzero(~np.isnan(publication.numbers[:, :, 0]), axis=1)
        stood_in = np.count_nonzero(publication.fallbacks, axis=1) > 0
        for group in equal_rows(np.column_stack([lengths, stood_in])):
            steps = lengths[group[0]]
            columns = self._keys(publication.rows[group], plan.published_column)
            columns["numbers"] = publication.numbers[group, :steps]
            columns["quantiles"] = publication.quantiles[group, :steps]
            if probabilities := stored_probabilities(plan):
                columns["probabilities"] = np.tile(probabilities, (len(group), 1))
            if plan.levels != USUAL_LEVELS:
                columns["levels"] = np.tile(np.array(plan.levels, float), (len(group), 1))
            if stood_in[group[0]]:
                columns["fallbacks"] = publication.fallbacks[group, :steps]
            copy_columns(self.connection, "published", columns)
        if len(publication.newest):
            keys = self._keys(publication.rows[publication.newest], plan.published_column)
            query(self.connection, "forget_totals", series=keys["series_id"].tolist())
            columns = {name: keys[name] for name in ("series_id", "origin", "run_id")}
            copy_columns(self.connection, "totals", columns | {"quantiles": publication.totals[:, 1:]})

    def _write_problems(self, issues: Issues) -> None:
        spans, run = self.shard.spans, self.run
        rows = [
            (
                int(self.ids[spans.series[row]]),
                int(run.columns[method]),
                int(spans.periods[row]),
                run.id,
                kind,
                message.replace("\0", " ")[:LONGEST_MESSAGE],
            )
            for row, method, kind, message in issues.problems
        ]
        copy_rows(self.connection, "problems", _PROBLEM, rows)

    def _write_states(self, issues: Issues) -> None:
        run, rows = self.run, []
        ids, methods, newest = self.ids.tolist(), run.columns.tolist(), self.shard.panel.newest.tolist()
        for (series, column), (first_origin, memory) in sorted(issues.states.items()):
            key = ids[series], methods[column], newest[series], run.id
            stored: tuple[Any, ...] = (None,) * 4
            if memory is not None:
                stored = memory.searched, memory.refitted, with_checksum(memory.state), memory.seen
            rows.append((*key, run.plan.models[column].fingerprint, first_origin, *stored))
        if rows:
            keys = {"series": [row[0] for row in rows], "methods": [row[1] for row in rows]}
            query(self.connection, "forget_states", **keys)
            copy_rows(self.connection, "model_states", _STATE, rows)
