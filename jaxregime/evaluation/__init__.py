"""Judging models: comparisons, tests of forecasts, and dependence in the tails."""
