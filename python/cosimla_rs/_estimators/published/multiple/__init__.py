"""The multiple estimates of Heidelberger (1978).

Each of the paper's functions differs from the reward by (P - I)φ for some potential φ, so its
stationary mean is the same. The best combination of the estimates is therefore a regression on
these controls, and that is the form used here: it needs no covariance matrix to be invertible.
"""

from .estimate import multiple_estimates

__all__ = ["multiple_estimates"]
