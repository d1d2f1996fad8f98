"""The objective of `cs.stationary_distribution`: a law, to an L1 error."""
