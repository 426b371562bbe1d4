"""The priors of the Bayesian models. Each imports NumPyro, so it is loaded only when used."""
