"""From results to decisions: portfolio weights, and simulated wealth."""
