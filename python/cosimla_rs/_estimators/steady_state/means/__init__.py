"""The objective of `cs.stationary`: means, to a tolerance."""
