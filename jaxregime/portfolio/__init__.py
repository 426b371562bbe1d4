"""Portfolio choice, as pure JAX functions."""
