"""Factor stochastic volatility with leverage and Student's t errors (Omori and Ishihara, 2012)."""
