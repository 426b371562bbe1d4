"""One equinox Module a model."""
