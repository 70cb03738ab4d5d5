"""Model names, as job files spell them. A line here enrols a model in the contract tests."""

from collections.abc import Mapping
from functools import cache
from importlib import import_module
from importlib.metadata import entry_points
from typing import Any

from forecomb_db.core.options import suggestion, validated
from forecomb_db.errors import InputError
from forecomb_db.models.base import Model

BUILT_IN = {
    "naive": "naive:Naive",
    "snaive": "naive:SeasonalNaive",
    "naive_trend": "naive:NaiveTrend",
    "naive2": "naive:Naive2",
    "ma": "moving_average:MovingAverage",
    "ets": "ets:Ets",
    "ets_damped": "ets:DampedEts",
    "es": "ets:AveragedEts",
    "ses": "ets:Ses",
    "damped": "damped:Damped",
    "damped_log": "damped:DampedLog",
    "hw_damped": "damped:DampedHoltWinters",
    "hw_damped_log": "damped:DampedHoltWintersLog",
    "theta": "theta:Theta",
    "hybrid_theta": "hybrid_theta:HybridTheta",
    "arima": "arima:Arima",
    "tbats": "tbats:Tbats",
    "dshw": "dshw:DoubleSeasonalHoltWinters",
    "ges": "ges:GeneralisedSmoothing",
    "mapa": "mapa:Mapa",
    "bagged_ets": "bagging:BaggedEts",
    "thief": "thief:Thief",
    "thief_ets": "thief:ThiefEts",
    "thief_arima": "thief:ThiefArima",
    "thief_theta": "thief:ThiefTheta",
    "thief_es": "thief:ThiefEs",
    "thief_naive": "thief:ThiefNaive",
    "stl_ets": "stl:StlEts",
    "stl_arima": "stl:StlArima",
    "stl_theta": "stl:StlTheta",
    "mstl": "stl:Mstl",
    "tslm": "regression:Tslm",
    "polynomial": "regression:Polynomial",
    "taylor": "taylor:Taylor",
    "psf": "psf:PatternSequence",
    "nnetar": "networks:Nnetar",
    "mlp": "networks:Mlp",
    "elm": "networks:Elm",
    "pooled": "pooled:Pooled",
    "regression": "drivers.regression:Regression",
    "boosted": "drivers.boosted:Boosted",
    "arx": "drivers.arx:Arx",
    "slow": "slow:Slow",
    "prophet": "prophet:Prophet",
    "ces": "statsforecast:Ces",
    "dotm": "statsforecast:Dotm",
    "croston": "statsforecast:Croston",
    "tsb": "statsforecast:Tsb",
    "adida": "statsforecast:Adida",
    "imapa": "statsforecast:Imapa",
    "statsforecast": "statsforecast:Statsforecast",
}
ENTRY_POINT_GROUP = "forecomb_db.models"


def model_names() -> list[str]:
    return list(dict.fromkeys([*BUILT_IN, *(entry.name for entry in entry_points(group=ENTRY_POINT_GROUP))]))


@cache
def model_class(method: str) -> type[Model]:
    if method in BUILT_IN:
        module, name = BUILT_IN[method].split(":")
        return getattr(import_module(f"forecomb_db.models.{module}"), name)
    for entry in entry_points(group=ENTRY_POINT_GROUP, name=method):
        return entry.load()
    raise InputError(f"unknown model {method!r}. {suggestion(method, model_names())}")


def make_model(method: str, options: Mapping[str, Any] | None = None) -> Model:
    return validated(model_class(method), options or {}, f"model {method!r}")
