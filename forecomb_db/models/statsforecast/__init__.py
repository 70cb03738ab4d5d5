"""Models that the statsforecast library fits."""

from forecomb_db.models.statsforecast.any_class import Statsforecast
from forecomb_db.models.statsforecast.ces import Ces
from forecomb_db.models.statsforecast.dotm import Dotm
from forecomb_db.models.statsforecast.intermittent import Adida, Croston, Imapa, Tsb

__all__ = ["Adida", "Ces", "Croston", "Dotm", "Imapa", "Statsforecast", "Tsb"]
