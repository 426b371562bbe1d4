"""The models, each as one equinox Module."""
