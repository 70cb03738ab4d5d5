"""What a job reads: its keys and its files. Periods are months from FIRST_YEAR.

To cover a new job key, add its values to `EDITS`. The first is the one that failures are shrunk to.
"""

from dataclasses import dataclass, field
from pathlib import Path

from forecomb_db import Job
from forecomb_db.core.arrays import stable_hash

FIRST_YEAR = 1990
FLOOR, CEILING = 3.0, 118.0
EDITS = {
    "horizon": [1, 2, 3],
    "season": [4, 1],
    "source.missing": ["interpolate", "zero"],
    "source.vanished": ["withdraw", "keep"],
    "source.regressors": [None, ["price"]],
    "regressors": [None, None, {}, {"known_at": "entered"}, {"missing": "zero"}],
    "holidays": [None, None, None, "DE"],
    "forecast.models": [
        ["naive", "ma"],
        ["naive", "snaive", "es"],
        ["snaive"],
        ["es", "ma"],
        ["regression", {"method": "ma", "effects": True}],
    ],
    "forecast.min_train": [2, 1, 6],
    "forecast.backfill": [3, 0, "all"],
    "forecast.refit_every": [1, 3],
    "forecast.clean": [True, False],
    "forecast.calendar_effects": [False, True],
    "forecast.ignore": [None, None, [{"from": "1990-06", "to": "1990-09"}]],
    "forecast.floor": [None, None, FLOOR],
    "forecast.ceiling": [None, None, CEILING],
    "combine.combiners": [["var_6"], ["mean", "var_6"], ["auto"], ["ols_6", "median"], []],
    "combine.levels": [[80, 95], [50, 80]],
    "combine.intervals": ["conformal", "median"],
    "combine.point": ["auto", "median", "mean"],
    "combine.quantiles": [[], [0.05, 0.98]],
    "hierarchy": [
        *[None] * 4,
        {"levels": [["group"]]},
        {"levels": [["group"]], "method": "mint", "wait": 1},
        {"levels": [["group"]], "method": "ols", "wait": 6},
        {"levels": [], "method": "wls", "wait": 0},
    ],
    "score.mase_lag": [1, "season"],
    "retention.periods": [None, 1],
    "external": [[], ["ann"], ["ann", "bob"], ["bob"]],
    "override": [False, True, True],
}


def noise(*seed):
    return stable_hash(*seed) % 2001 / 100 - 10


def date(period):
    return f"{FIRST_YEAR + period // 12}-{period % 12 + 1:02}-01"


@dataclass
class World:
    folder: Path
    keys: dict
    plans: dict = field(default_factory=lambda: {"ann": {}, "bob": {}})
    """External forecasts, by method and then by series, origin and step."""
    prices: dict = field(default_factory=dict)
    """By series and period. They are a column of the source, in which a future row has no actual."""
    promotions: dict = field(default_factory=dict)
    """For all series, in a file of their own: by period, and then by the period in which it was entered."""
    groups: dict = field(default_factory=lambda: {"a": "x", "b": "y", "c": "x"})
    overrides: dict = field(default_factory=dict)
    """By series and period."""

    def job(self, name, actuals):
        keys = self.keys | {
            "external": [self._external(method) for method in self.keys["external"]],
            "regressors": [] if self.keys["regressors"] is None else [self._promotions()],
            "override": [self._overrides()] if self.keys["override"] else [],
        }
        # A time limit starts a watchdog process, which would take a good part of a tiny run's time.
        return Job(name=name, frequency="monthly", timeout="off", source=self._source(name, actuals), **keys)

    def prices_of(self, actuals):
        names = {series for series, _ in actuals}
        return {key: price for key, price in self.prices.items() if key[0] in names}

    def _source(self, name, actuals):
        prices = self.prices_of(actuals) if self.keys["source.regressors"] else {}
        rows = (
            (key[0], date(key[1]), actuals.get(key, ""), prices.get(key, ""), self.groups[key[0]])
            for key in actuals | prices
        )
        return self._saved(name, "series,period,value,price,group", rows) | {"series": "series"}

    def _external(self, method):
        rows = (
            (series, method, date(origin), date(origin + step), value)
            for (series, origin, step), value in self.plans[method].items()
        )
        return self._saved(method, "series,method,origin,period,value", rows) | {"series": "series"}

    def _overrides(self):
        rows = ((series, date(period), value) for (series, period), value in self.overrides.items())
        return self._saved("overrides", "series,period,value", rows)

    def _promotions(self):
        keys = self.keys["regressors"]
        rows = (
            (date(period), flag, date(entered))
            for period, vintages in self.promotions.items()
            for entered, flag in list(vintages.items())[0 if "known_at" in keys else -1 :]
        )
        return (
            self._saved("promotions", "period,promo,entered", rows) | {"value": "promo", "series": []} | keys
        )

    def _saved(self, name, header, rows):
        path = self.folder / f"{name}.csv"
        path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
        return {"file": path, "period": "period", "value": "value"}
