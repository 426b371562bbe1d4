"""The strategies that `jaxregime.strategies` offers."""
