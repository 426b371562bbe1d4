"""Estimation engines that know no particular model."""
