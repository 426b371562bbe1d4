"""Plots that take and return matplotlib axes. `jaxregime.plots` holds the public ones."""
