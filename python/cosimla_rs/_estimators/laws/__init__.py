"""Distributions as results: their values, their errors and their pictures."""
