"""Distributions as results: their values, their errors and their pictures."""

# Pickles of released versions look for these here.
from .results import Distribution, Marginal

__all__ = ["Distribution", "Marginal"]
