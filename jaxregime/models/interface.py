"""What the engines and the labelled layer ask of a model. Every model is a pytree."""

from typing import Any, Protocol

from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxregime.numerics.laws import Law

Returns = Float[ArrayLike, "time asset"]


class Predictive(Protocol):
    """The distribution of a future return."""

    @property
    def regime_probs(self) -> Float[Array, " regime"]:
        """In the last period of the horizon."""
        ...

    @property
    def mean(self) -> Float[Array, " asset"]: ...

    @property
    def cov(self) -> Float[Array, "asset asset"]: ...

    def log_density(self, x: Float[ArrayLike, "point asset"]) -> Float[Array, " point"]:
        """Raises `InputError` at a horizon where the joint density is not available."""
        ...

    def portfolio(self, weights: Float[Array, " asset"]) -> Law:
        """The distribution of `weights · return`."""
        ...


class Model(Protocol):
    """A model with jumps also has `filtered_jumps(x)` and `smoothed_jumps(x)`, whose results have
    a `probability` by period and an `expected_size` by period and asset."""

    @property
    def regimes(self) -> int: ...

    @property
    def assets(self) -> int: ...

    def log_prob(self, x: Returns) -> Float[Array, ""]: ...

    def filter(self, x: Returns) -> Any:
        """A result with the fields of `markov.Filtered`."""
        ...

    def smooth(self, x: Returns) -> Any:
        """A result with the fields of `markov.Smoothed`."""
        ...

    def simulate(self, key: PRNGKeyArray, steps: int) -> Any:
        """A result with `returns`, and the latent paths."""
        ...

    def forecast(self, x: Returns, horizon: int = 1, *, cumulative: bool = True) -> Predictive:
        """Of the sum of the `horizon` returns after `x`, or else of the last of them alone."""
        ...
