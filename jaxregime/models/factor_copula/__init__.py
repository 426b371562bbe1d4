"""GJR-GARCH margins joined by a skewed, fat-tailed factor copula (Oh and Patton)."""
