"""Accuracy and speed of reconciling.

    python -m benchmarks.hierarchy DATA_FOLDER [--parts textbook rolling peer share sizes] [--sets NAME ...]

`textbook` and `rolling` use the default job. `peer` times one origin beside hierarchicalforecast. `share` and
`sizes` time whole runs on generated series; see `hierarchy_scale.py`.
"""

import argparse
import logging
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import hierarchy_scale
from benchmarks.measure import print_markdown
from forecomb_db.core.arrays import Floats, Ints
from forecomb_db.engine.pending import Stage
from forecomb_db.runner.frame_job import FrameJob
from forecomb_db.runner.replay import Replayed
from forecomb_db.runner.replay_totals import Reconciling

METHODS = ("bottom_up", "ols", "wls", "mint")
WARM_UP = 24
"""Origins that only gather errors."""


@dataclass(frozen=True)
class Hierarchy:
    levels: list[list[str]]
    horizon: int
    backfill: int
    last_periods: int | None = None

    def frame(self, folder: Path, name: str) -> pd.DataFrame:
        data = pd.read_csv(folder / f"{name}.csv.gz", parse_dates=["ds"])
        if "is_subtotal" in data:
            data = data[data.is_subtotal == 0]
        if self.last_periods:
            data = data[data.ds >= np.unique(data.ds)[-self.last_periods]]
        return data[["unique_id", "ds", "y", *(name for nest in self.levels for name in nest)]]

    def replay(self, data: pd.DataFrame, **keys: object) -> Replayed:
        job = FrameJob.of(data, {"horizon": self.horizon, "hierarchy": {"levels": self.levels}, **keys})
        return job.replay(Stage.PUBLISH, workers=1).replayed


SETS = {
    "au_tourism_quarterly": Hierarchy([["state", "region"], ["purpose"]], 8, 56),
    "au_prison_quarterly": Hierarchy([["state"], ["gender"], ["legal"]], 8, 48),
    "au_tourism_monthly": Hierarchy([["state", "zone", "region"], ["purpose"]], 12, 72),
    "au_retail_monthly": Hierarchy([["state"], ["group", "industry"]], 12, 84),
    "m5_subset_daily": Hierarchy([["state_id", "store_id"], ["cat_id", "dept_id", "item_id"]], 14, 80, 730),
}


def at_origins(replayed: Replayed, origins: Ints, arrays: list[Floats]) -> Floats:
    """Series × origin × …, from an array over the rows of each shard."""
    found = []
    for part, array in zip(replayed.parts, arrays, strict=True):
        spans, series = part.shard.spans, np.arange(len(part.series))[:, None]
        held = spans.holds(series, origins)
        own = array[np.where(held, spans.rows(series, origins), 0)]
        own[~held] = np.nan
        found.append(own)
    return np.concatenate(found)


def by_method(replayed: Replayed, origins: Ints) -> dict[str, Floats]:
    """Series × origin × step. The other methods reconcile the same forecasts."""
    plan, shards = replayed.plan, [(part.series, part.shard) for part in replayed.parts]

    def column(at: int) -> Floats:
        return at_origins(replayed, origins, [shard.values[:, :, at] for _, shard in shards])

    found = {"unreconciled": column(plan.unreconciled_column), "auto": column(plan.published_column)}
    assert plan.hierarchy is not None and replayed.grouping is not None
    for method in METHODS:
        other = replace(plan, hierarchy=replace(plan.hierarchy, method=method))
        Reconciling.of(replayed.grouping).shards(other, replayed.panel, shards)
        found[method] = column(plan.published_column)
    return found


def textbook(folder: Path) -> None:
    """Tables 11.2 and 11.3 of Hyndman and Athanasopoulos: the last 8 quarters, scaled by seasonal changes."""
    rows = {}
    for name in ("au_tourism_quarterly", "au_prison_quarterly"):
        own, data = SETS[name], SETS[name].frame(folder, name)
        replayed = own.replay(data[data.ds < np.unique(data.ds)[-8]])
        whole = FrameJob.of(data, {"hierarchy": {"levels": own.levels}}).replay(None).replayed.panel
        actuals = whole.actuals.reshape(len(whole), -1)
        scales = np.abs(actuals[:, 4:-8] - actuals[:, :-12]).mean(axis=1, keepdims=True)
        rows[f"{name}, {len(whole)} series"] = {
            method: f"{(np.abs(actuals[:, -8:] - values[:, 0]) / scales).mean():.3f}"
            for method, values in by_method(replayed, replayed.panel.newest[:1]).items()
        }
    print_markdown(
        ["MASE", "unreconciled", "auto", *METHODS], ([name, *row.values()] for name, row in rows.items())
    )


def rolling(folder: Path, names: list[str]) -> None:
    """The choices in `auto` were made on the earlier half of these origins, and on an earlier stretch of M5."""
    header = ["RMSSE over levels", "origins", "unreconciled", "auto", *METHODS, "coverage, items / totals"]
    for name in names:
        own, rows = SETS[name], []
        replayed = own.replay(own.frame(folder, name), backfill=own.backfill)
        panel, levels = replayed.panel, np.array(replayed.levels)
        assert replayed.plan.hierarchy is not None and panel.is_total is not None
        warm_up = 16 if "prison" in name else WARM_UP
        origins = np.arange(
            replayed.plan.hierarchy.first_origin + warm_up, panel.newest.max() - own.horizon + 1
        )
        series = np.arange(len(panel))[:, None]
        actuals = panel.spans.at(
            panel.targets, series[..., None], origins[:, None] + np.arange(1, own.horizon + 1)
        )
        scales = panel.spans.at(panel.squared_scales, series, origins)
        bounds = at_origins(replayed, origins, [part.shard.published for part in replayed.parts])
        scores = {}
        for method, values in by_method(replayed, origins).items():
            rmsse = pd.DataFrame(np.sqrt(((actuals - values) ** 2).mean(axis=-1) / scales))
            scores[method] = rmsse.groupby(levels).mean().mean().to_numpy()
        covered = [
            np.mean(
                ((bounds[..., at] <= actuals) & (actuals <= bounds[..., at + 1]))[kind][
                    ~np.isnan(actuals[kind])
                ]
            )
            for kind in (~panel.is_total, panel.is_total)
            for at in (1, 3)
        ]
        coverage = [
            f"80: {covered[0]:.0%} / {covered[2]:.0%}",
            f"95: {covered[1]:.0%} / {covered[3]:.0%}",
        ]
        for label, first in (("all", 0), ("later half", len(origins) // 2)):
            figures = (f"{score[first:].mean():.4f}" for score in scores.values())
            rows.append(
                [name, f"{label}: {len(origins) - first}", *figures, "" if first else ", ".join(coverage)]
            )
        print_markdown(header, rows)


def main() -> None:
    parts = ["textbook", "rolling", "peer", "share", "sizes"]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--sets", nargs="+", choices=list(SETS), default=list(SETS))
    parser.add_argument(
        "--items", nargs="+", type=int, default=[10_000, 100_000], help="for `peer` and `sizes`"
    )
    options = parser.parse_args()
    logging.getLogger("forecomb_db").setLevel(logging.ERROR)
    runs = {
        "textbook": lambda: textbook(options.data),
        "rolling": lambda: rolling(options.data, options.sets),
        "peer": lambda: hierarchy_scale.peer(options.items),
        "share": hierarchy_scale.share,
        "sizes": lambda: hierarchy_scale.sizes(options.items),
    }
    for part in options.parts:
        runs[part]()


if __name__ == "__main__":
    main()
