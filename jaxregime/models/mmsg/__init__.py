"""Multivariate Markov-switching GARCH (Haas and Mittnik, 2008)."""
