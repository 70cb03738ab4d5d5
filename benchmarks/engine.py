"""The compiled models' speed beside statsforecast, and their accuracy beside the thesis and R.

    python -m benchmarks.engine DATA_FOLDER [--parts speed thesis r long growth] [--models ets arima tbats]

Times are CPU time on one thread, after a first call has loaded the kernels. Exits with 1 on a miss.
"""

import argparse
import multiprocessing
import signal
import time
import warnings
from collections.abc import Iterator, Sequence
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from statsforecast.models import AutoARIMA, AutoETS, AutoTBATS
from threadpoolctl import threadpool_limits

from benchmarks.datasets import DATA_SETS, ORACLES, thesis_series
from forecomb_db.core.arrays import Floats, stable_hash
from forecomb_db.models.base import Task
from forecomb_db.models.registry import make_model
from forecomb_db.models.replay import Outcome, Replay


class Target(NamedTuple):
    first_fit: int
    refit: int
    mase: float
    thesis_mase: float


TARGETS = {
    "ets": Target(40, 300, 0.828, 0.8216),
    "arima": Target(40, 200, 0.845, 0.8378),
    "tbats": Target(50, 400, 0.833, 0.8269),
}
MONTHLY = (12.0,)
LONG_SEASONS = {"m4_hourly": (24.0, 168.0), "m4_weekly": (52.18,)}
# The thesis forecasts t = 50 onwards and scores t = 98 onwards. These origins count from 0.
FIRST_ORIGIN, FIRST_SCORED_ORIGIN = 48, 96
LONG_REFITS = 24
LENGTHS = (500, 1000, 2000, 4000, 8000)
LARGEST_EXPONENT = 1.1
"""Linear growth, with room for noise and for searches that take a different path at each length."""


class Row(NamedTuple):
    cells: dict[str, object]
    met: bool


def sample(series: dict[str, Floats], size: int | None) -> dict[str, Floats]:
    """The same pseudo-random choice in every run."""
    return {name: series[name] for name in sorted(series, key=stable_hash)[:size]}


def smape(actual: Floats, forecast: Floats) -> float:
    return float(np.mean(200 * np.abs(actual - forecast) / (np.abs(actual) + np.abs(forecast))))


def simulated(size: int, seed: int) -> Floats:
    rng = np.random.default_rng(seed)
    season = 10 * np.sin(np.pi * np.arange(size) / 6)
    return 500 + season + rng.normal(0, 1, size).cumsum() + rng.normal(0, 2, size)


def timed(replay: Replay, y: Floats, origins: Sequence[int]) -> tuple[Floats, list[Outcome]]:
    """The seconds that each origin takes, and its outcome."""
    clock, outcomes = [time.process_time()], []
    for outcome in replay.run(y, origins):
        outcomes.append(outcome)
        clock.append(time.process_time())
    return np.diff(clock), outcomes


def fit_peer(method: str, y: Floats, seasons: tuple[float, ...], horizon: int) -> float:
    """The seconds of statsforecast's fit and forecast. It takes whole seasons, and only TBATS several."""
    whole = [round(season) for season in seasons]
    automatic = AutoETS if method == "ets" else AutoARIMA
    peer = AutoTBATS(season_length=whole) if method == "tbats" else automatic(season_length=whole[0])
    started = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        peer.forecast(y, horizon)
    return time.process_time() - started


def fit_peer_within(limit: float, method: str, y: Floats, seasons: tuple[float, ...], horizon: int) -> float:
    """As `fit_peer`, but at most `limit`. It runs in a child, as compiled code cannot be interrupted."""

    def child(sender: Connection) -> None:
        signal.setitimer(signal.ITIMER_PROF, limit)
        sender.send(fit_peer(method, y, seasons, horizon))

    receiver, sender = multiprocessing.Pipe(duplex=False)
    process = multiprocessing.get_context("fork").Process(target=child, args=(sender,))
    process.start()
    process.join()
    if process.exitcode == -signal.SIGPROF:
        return limit
    if process.exitcode != 0:
        raise RuntimeError(f"statsforecast's {method} failed on a series of {len(y)} values")
    return receiver.recv()


def speed(options: argparse.Namespace) -> Iterator[Row]:
    """Speed on M3 monthly series. Refits run over the thesis's origins and include the scheduled searches.

    Both engines make their first fit at one random origin of each series. A refit costs statsforecast as
    much as a first fit.
    """
    series = sample(thesis_series(options.data), options.speed_series)
    for method in options.models:
        replay, target = Replay(make_model(method), 1, MONTHLY), TARGETS[method]
        peer, first, refits = [], [], []
        for name, y in series.items():
            origins = range(FIRST_ORIGIN, len(y) - 1)
            origin = origins[stable_hash("origin", name) % len(origins)]
            peer.append(fit_peer(method, y[: origin + 1], MONTHLY, 1))
            first.append(timed(replay, y, [origin])[0][0])
            refits += timed(replay, y, origins)[0][1:].tolist()
        for kind, ours, wanted in (("first fit", first, target.first_fit), ("refit", refits, target.refit)):
            ratio = np.mean(peer) / np.mean(ours)
            cells = {"model": method, "fit": kind, "series": len(series), **_times(peer, ours)}
            yield Row({**cells, "ratio": f"{ratio:,.0f}×", "target": f"{wanted}×"}, bool(ratio >= wanted))


def thesis(options: argparse.Namespace) -> Iterator[Row]:
    """MASE on the thesis protocol: one step ahead, with a refit at every origin.

    The targets are for all 1,044 series. Where a model gives no forecast, the last value is scored.
    """
    series = sample(thesis_series(options.data), options.thesis_series)
    for method in options.models:
        replay, target = Replay(make_model(method), 1, MONTHLY), TARGETS[method]
        errors, missing, seconds = [], 0, 0.0
        for y in series.values():
            scales = np.abs(np.diff(y)).cumsum() / np.arange(1, len(y))
            times, outcomes = timed(replay, y, range(FIRST_ORIGIN, len(y) - 1))
            seconds += times.sum()
            for outcome in outcomes[FIRST_SCORED_ORIGIN - FIRST_ORIGIN :]:
                origin, forecast = outcome.origin, outcome.forecast
                missing += forecast is None
                value = y[origin] if forecast is None else forecast.mean[0]
                errors.append(abs(y[origin + 1] - value) / scales[origin - 1])
        mase = float(np.mean(errors))
        cells = {"model": method, "series": len(series), "scored": len(errors), "no forecast": missing}
        scores = {"MASE": f"{mase:.4f}", "thesis": target.thesis_mase, "target": f"≤ {target.mase}"}
        yield Row({**cells, "seconds": f"{seconds:.0f}", **scores}, mase <= target.mase)


def against_r(options: argparse.Namespace) -> Iterator[Row]:
    """sMAPE over 18 steps of M3 monthly series, beside R's forecast 8.20.

    The gap is the mean relative difference between our forecasts and R's.
    """
    oracle = pd.read_csv(ORACLES / "r_forecast_m3.csv", index_col=["model", "unique_id"]).loc[:, "h1":]
    everything = DATA_SETS["m3_monthly"].series(options.data)
    series = sample({name: everything[name] for name in oracle.loc["ets"].index}, options.r_series)
    actual = np.array([y[-18:] for y in series.values()])
    for method in [*options.models, "theta", "ses"]:
        model = make_model(method)
        ours = np.array([model.forecast(Task(y[:-18], 18, MONTHLY)).mean for y in series.values()])
        theirs = oracle.loc[method].loc[list(series)].to_numpy()
        our_error, r_error = smape(actual, ours), smape(actual, theirs)
        gap = float(np.mean(np.abs(ours / theirs - 1)))
        if method in TARGETS:
            target, met = f"sMAPE ≤ {1.05 * r_error:.3f}", our_error <= 1.05 * r_error
        else:
            target, met = "gap ≤ 0.1%", gap <= 0.001
        scores = {"sMAPE": f"{our_error:.3f}", "R": f"{r_error:.3f}", "gap": f"{gap:.3%}"}
        yield Row({"model": method, "series": len(series), **scores, "target": target}, met)


def long_series(options: argparse.Namespace) -> Iterator[Row]:
    """Speed on long M4 series. Refits are the 24 origins after the first fit, so they include one search.

    A ratio is a lower bound (≥) where statsforecast was stopped at the time limit.
    """
    for name, seasons in LONG_SEASONS.items():
        data_set = DATA_SETS[name]
        series = sample(data_set.series(options.data), options.long_series).values()
        for method in options.models:
            replay = Replay(make_model(method), data_set.horizon, seasons, data_set.frequency)
            peer, first, refits = [], [], []
            for y in series:
                origins = range(len(y) - LONG_REFITS - 1, len(y))
                known = y[: origins[0] + 1]
                peer.append(fit_peer_within(options.limit, method, known, seasons, data_set.horizon))
                times, outcomes = timed(replay, y, origins)
                if problem := next((outcome.problem for outcome in outcomes if outcome.problem), None):
                    raise RuntimeError(f"{method} gave no forecast on {name}: {problem[1]}")
                first.append(times[0])
                refits += times[1:].tolist()
            stopped = peer.count(options.limit)
            for kind, ours in (("first fit", first), ("refit", refits)):
                ratio = np.mean(peer) / np.mean(ours)
                cells = {"data": name, "model": method, "fit": kind, "stopped": f"{stopped} of {len(peer)}"}
                shown = f"{'≥ ' if stopped else ''}{ratio:,.0f}×"
                yield Row({**cells, **_times(peer, ours), "ratio": shown, "target": "> 1×"}, bool(ratio > 1))


def growth(options: argparse.Namespace) -> Iterator[Row]:
    """Milliseconds of a first fit on simulated monthly series by length, and their exponent of growth."""
    for method in options.models:
        replay, seeds = Replay(make_model(method), 1, MONTHLY), range(options.growth_series)
        seconds = [
            np.mean([timed(replay, simulated(n, seed), [n - 1])[0] for seed in seeds]) for n in LENGTHS
        ]
        exponent = float(np.polyfit(np.log(LENGTHS), np.log(seconds), 1)[0])
        times = {f"{n:,}": f"{1000 * taken:,.1f}" for n, taken in zip(LENGTHS, seconds, strict=True)}
        cells = {"model": method, **times, "exponent": f"{exponent:.2f}", "target": f"≤ {LARGEST_EXPONENT}"}
        yield Row(cells, exponent <= LARGEST_EXPONENT)


PARTS = {"speed": speed, "thesis": thesis, "r": against_r, "long": long_series, "growth": growth}


def _times(peer: list[float], ours: list[float]) -> dict[str, str]:
    return {"statsforecast, ms": f"{1000 * np.mean(peer):,.0f}", "ours, ms": f"{1000 * np.mean(ours):,.2f}"}


def print_table(rows: Iterator[Row]) -> bool:
    """Print each row as it is measured. Returns whether all met their targets."""
    verdicts: list[bool] = []
    for cells, met in rows:
        if not verdicts:
            print("|", " | ".join(cells), "| result |\n" + "|---" * (len(cells) + 1) + "|")
        print("|", " | ".join(map(str, cells.values())), "|", "pass" if met else "miss", "|", flush=True)
        verdicts.append(met)
    return all(verdicts)


def _count(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder of the public data sets")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--models", nargs="+", choices=TARGETS, default=list(TARGETS))
    for part, size in {"speed": 30, "thesis": None, "r": None, "long": 5, "growth": 10}.items():
        parser.add_argument(f"--{part}-series", type=_count, default=size, help=f"default: {size or 'all'}")
    parser.add_argument("--limit", type=_count, default=10, help="seconds for statsforecast on a long series")
    return parser.parse_args()


def warm_up(options: argparse.Namespace) -> None:
    """Keep compiling and importing out of the timings."""
    y = simulated(50, 0)
    for method in options.models:
        timed(Replay(make_model(method), 1, MONTHLY), y, [48, 49])
        if {"speed", "long"} & set(options.parts):
            fit_peer(method, y[:30], (4.0,), 1)


def main() -> int:
    options, verdicts = parse_options(), []
    warm_up(options)
    with threadpool_limits(1):
        for name in options.parts:
            part = PARTS[name]
            print("", *(line.strip() for line in str(part.__doc__).strip().splitlines()), "", sep="\n")
            verdicts.append(print_table(part(options)))
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    raise SystemExit(main())
