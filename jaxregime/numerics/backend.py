"""The choices that differ between a CPU and an accelerator. They are made while tracing."""

import functools
from collections.abc import Callable
from typing import TypeVar

import jax
import jaxlib.version
from jax.extend.core import find_top_trace
from jaxtyping import PyTree

Result = TypeVar("Result")

as_accelerator = jax.make_user_context(None)
"""Inside `with as_accelerator(True)`, a CPU traces the programs that a GPU would run."""

# The older emitters compile in half the time. Later versions refuse the option.
QUICK_COMPILE: dict[str, bool | int | str] = (
    {"xla_cpu_use_fusion_emitters": False} if jaxlib.version.__version__.startswith("0.10.") else {}
)
LONG_RUNNING: dict[str, bool | int | str] = {"xla_backend_optimization_level": 3}
"""XLA's default, for loops that need it even where `XLA_FLAGS` lowers it, as the tests do."""
ONE_CORE = LONG_RUNNING | {
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,dot-library-rewriter",
    "xla_cpu_prefer_vector_width": 512,
}
"""Compiler options for work that has a core to itself, and so should not hand parts to others."""


def on_accelerator() -> bool:
    if as_accelerator.value is not None:
        return as_accelerator.value
    chosen = jax.config.jax_default_device or jax.default_backend()  # pyright: ignore
    return getattr(chosen, "platform", chosen) != "cpu"


def over_lanes(function: Callable[[PyTree], Result], inputs: PyTree) -> Result:
    """`vmap` on an accelerator. A CPU takes the lanes in turn, so none waits for the slowest."""
    return jax.vmap(function)(inputs) if on_accelerator() else jax.lax.map(function, inputs)


def quick_jit(
    function: Callable[..., Result], static_argnums: int | tuple[int, ...] = ()
) -> Callable[..., Result]:
    """`jit`, for a program that takes longer to compile than it will ever run."""
    nested = jax.jit(function, static_argnums=static_argnums)
    outermost = jax.jit(function, compiler_options=QUICK_COMPILE, static_argnums=static_argnums)

    @functools.wraps(function)
    def call(*args: object, **kwargs: object) -> Result:
        # JAX refuses compiler options inside another program.
        eager = type(find_top_trace(())).__name__ == "EvalTrace"
        return (outermost if eager else nested)(*args, **kwargs)

    return call
