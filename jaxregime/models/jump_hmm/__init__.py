"""The jump HMM."""
