"""Regimes and systemic jumps on a moving covariance, for any number of assets."""
