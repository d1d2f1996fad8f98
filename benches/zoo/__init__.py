"""Sixty everyday models with exact answers. Each is `name(cs) -> (model, reward, truth)`.

Keyword arguments shrink a model. Each truth was checked against a SciPy solve of a small instance.
"""

from . import functions, networks, particles, populations, reactions, reliability, stations
from .tools import ALL

MODELS = {model.__name__: model for model in ALL}

__all__ = [
    "MODELS",
    "functions",
    "networks",
    "particles",
    "populations",
    "reactions",
    "reliability",
    "stations",
]
