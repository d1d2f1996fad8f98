"""The papers' estimators as printed: fixed designs, multiple estimates, the power method."""
