"""Tests and measures that judge any model, from arrays alone."""
