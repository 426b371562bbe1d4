"""Stochastic volatility with correlated jumps (Hyde, Nguyen and Poon)."""
