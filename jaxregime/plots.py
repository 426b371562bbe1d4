"""Plots that take and return matplotlib axes, in one colour-blind-safe style."""
