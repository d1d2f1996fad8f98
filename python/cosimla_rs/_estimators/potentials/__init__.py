"""Learned potentials: φ such that r + Qφ hardly varies."""
