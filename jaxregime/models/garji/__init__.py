"""GARCH with jumps whose rate clusters (Chan and Maheu, 2002; Maheu and McCurdy, 2004)."""
