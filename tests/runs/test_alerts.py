import numpy as np
import pandas as pd
import pytest

from tests.support import file_job, frame

MONTHS = np.arange(60)
NOISE = np.where(MONTHS % 2, 1.0, -1.0)
WAVE = 100 + 30 * np.sin(MONTHS)
# By series: the actuals, and the errors of the published forecast.
CASES = {
    "calm": (WAVE, NOISE),
    "exact": (WAVE, np.full(60, 1e-9)),
    "outlier": (WAVE, np.where(MONTHS == 58, -8, NOISE)),
    "drift": (WAVE, np.where(MONTHS >= 52, 4, 1) * NOISE),
    "bias": (WAVE, np.where(MONTHS >= 48, 1, NOISE)),
    "worse_than_naive": (100 + MONTHS / 10, NOISE),
}


@pytest.fixture
def job(tmp_path):
    def until(months):
        planned = pd.concat(frame(name, y - errors) for name, (y, errors) in CASES.items())
        planned.assign(method="planner").to_csv(tmp_path / "planner.csv", index=False)
        data = pd.concat(
            frame(name, np.append(y, y[-1] + NOISE / 2)[:months]) for name, (y, _) in CASES.items()
        )
        external = [{"file": tmp_path / "planner.csv"}]
        return file_job(tmp_path, data, forecast={"models": []}, combine={"combiners": []}, external=external)

    return until


def test_each_alert_fires_for_its_own_cause_alone(store, job):
    store.run(job(60))
    alerts = store.read("alerts")
    assert list(alerts.series) == list(alerts.kind) == ["bias", "drift", "outlier", "worse_than_naive"]
    assert alerts.period[2] == pd.Timestamp("2014-11-01")
    assert "too low, by 1 on average" in alerts.message[0]


def test_an_alert_goes_when_its_cause_does(store, job):
    store.run(job(60))
    store.run(job(64))
    assert store.read("alerts", series="outlier", kind="outlier").empty
