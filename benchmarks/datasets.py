"""The public data sets, read from a folder of `unique_id,ds,y` files. docs/benchmarks.md lists them."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from forecomb_db.core.arrays import Floats, stable_hash

ORACLES = Path(__file__).parents[1] / "tests" / "oracles"


@dataclass(frozen=True)
class DataSet:
    file: str
    frequency: str
    horizon: int
    scoring_season: int

    def frame(self, folder: Path) -> pd.DataFrame:
        """`ds` stays text: some years lie beyond nanosecond timestamps."""
        return pd.read_csv(folder / f"{self.file}.csv.gz", dtype={"unique_id": str, "ds": str})

    def series(self, folder: Path) -> dict[str, Floats]:
        groups = self.frame(folder).groupby("unique_id")["y"]
        return {str(name): values.to_numpy(float) for name, values in groups}


DATA_SETS = {
    "m3_monthly": DataSet("m3_monthly", "monthly", 18, 12),
    "m4_hourly": DataSet("m4_hourly", "hourly", 48, 24),
    "m4_daily": DataSet("m4_daily_subset", "daily", 14, 1),
    "m4_weekly": DataSet("m4_weekly", "weekly", 13, 1),
    "m4_monthly": DataSet("m4_monthly_subset", "monthly", 18, 12),
    "m4_quarterly": DataSet("m4_quarterly_subset", "quarterly", 8, 4),
    "m4_yearly": DataSet("m4_yearly", "yearly", 6, 1),
    "nn3": DataSet("nn3", "monthly", 18, 12),
    "nn5": DataSet("nn5", "daily", 56, 7),
    "hospital": DataSet("hospital", "monthly", 12, 12),
    "carparts": DataSet("carparts", "monthly", 12, 12),
}


def thesis_series(folder: Path, sample: int | None = None) -> dict[str, Floats]:
    """The 1,044 M3 monthly series with 100 or more observations, or a fixed sample of them."""
    series = {name: y for name, y in DATA_SETS["m3_monthly"].series(folder).items() if len(y) >= 100}
    chosen = set(sorted(series, key=lambda name: stable_hash("sample", name))[:sample])
    return {name: y for name, y in series.items() if name in chosen}


def set_aside(name: str) -> bool:
    """Whether a series is in the half on which no choice is ever made."""
    return stable_hash("set aside", name) % 2 == 1
