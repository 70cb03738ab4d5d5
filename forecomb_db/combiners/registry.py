"""Combiner names, as job files spell them. A line here enrols a combiner in the contract tests."""

from functools import cache
from importlib import import_module

from forecomb_db.combiners.base import Combiner
from forecomb_db.core.options import suggestion
from forecomb_db.errors import InputError

BUILT_IN = {
    "auto": "auto:Auto",
    "mean": "averages:Mean",
    "median": "averages:Median",
    "trim": "averages:Trimmed",
    "winsor": "averages:Winsorised",
    "trim_opt": "averages:BestTrimmed",
    "winsor_opt": "averages:BestWinsorised",
    "var": "performance:InverseMse",
    "best": "performance:Best",
    "best_share": "performance:BestShare",
    "inverse_rank": "performance:InverseRank",
    "outperformance": "performance:Outperformance",
    "pool2": "performance:TwoPools",
    "pool3": "performance:ThreePools",
    "ols": "regression:Ols",
    "lsnc": "regression:NoConstant",
    "lsncec": "regression:SumToOne",
    "lsncecnn": "simplex:SimplexLeastSquares",
    "olstw": "regression:TimeVaryingOls",
    "lsnctw": "regression:TimeVaryingNoConstant",
    "ls_aae": "regression:ArimaErrors",
    "lstw_aae": "regression:TimeVaryingArimaErrors",
    "lad": "absolute:LeastAbsolute",
    "csr": "regression:CompleteSubsets",
    "ridge": "penalised:Ridge",
    "lasso": "penalised:Lasso",
    "enet": "penalised:ElasticNet",
    "eigen1": "eigenvector:Eigenvector",
    "eigen2": "eigenvector:CorrectedEigenvector",
    "eigen3": "eigenvector:TrimmedEigenvector",
    "eigen4": "eigenvector:TrimmedCorrectedEigenvector",
    "combeb": "validation:ErrorBased",
    "ow_ts": "validation:OptimalForSeries",
    "ow_tsp": "validation:OptimalForStep",
    "mase_threshold": "validation:MaseThreshold",
    "ewa": "online:ExponentialWeights",
    "fixed_share": "online:FixedShare",
    "mlpol": "online:PolynomialPotential",
    "boa": "online:Bernstein",
}


def combiner_names() -> list[str]:
    return list(BUILT_IN)


@cache
def combiner_class(method: str) -> type[Combiner]:
    if method not in BUILT_IN:
        raise InputError(f"unknown combiner {method!r}. {suggestion(method, BUILT_IN)}")
    module, name = BUILT_IN[method].split(":")
    return getattr(import_module(f"forecomb_db.combiners.{module}"), name)
