"""The labelled layer: pandas in, explained results out."""
