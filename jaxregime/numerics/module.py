"""The base of the pytrees whose methods callers transform."""

import equinox as eqx


class Module(eqx.Module):
    """Hashes by identity. `jax.jit(model.log_prob)` hashes the model, and arrays have no hash."""

    def __hash__(self) -> int:
        return id(self)
