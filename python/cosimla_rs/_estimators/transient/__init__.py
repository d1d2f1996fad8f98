"""Means at a finite horizon."""
