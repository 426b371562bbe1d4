"""Results with labels: fits, posteriors and forecasts, with their summaries and saved files."""
