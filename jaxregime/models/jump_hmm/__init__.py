"""Hidden regimes with systemic jumps (Solnik and Watewai, 2016)."""
