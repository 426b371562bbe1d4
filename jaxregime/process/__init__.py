"""What a model is: the `Process`, `Predictive` and `Transitions` contracts, and the two families
of processes that most models belong to."""
