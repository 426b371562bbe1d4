"""Asymmetric GARCH for each asset alone (Glosten, Jagannathan and Runkle, 1993)."""
