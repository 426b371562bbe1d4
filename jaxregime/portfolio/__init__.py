"""Portfolio choice as pure JAX functions, and its accounting and measures in NumPy."""
