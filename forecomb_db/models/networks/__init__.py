"""Autoregressions by ensembles of neural networks with one hidden layer."""

from forecomb_db.models.networks.elm import Elm
from forecomb_db.models.networks.mlp import Mlp
from forecomb_db.models.networks.nnetar import Nnetar

__all__ = ["Elm", "Mlp", "Nnetar"]
