"""Stochastic volatility with systemic and idiosyncratic jumps (Bengtsson, 2005)."""
