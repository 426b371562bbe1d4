"""The choices that differ between a CPU and an accelerator. They are made while tracing."""

import functools
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.core
import jaxlib.version
from jax.extend.core import find_top_trace
from jaxtyping import PyTree

from jaxregime.numerics import programs

Result = TypeVar("Result")
Options = dict[str, bool | int | str]

with jax.core.eval_context():
    _EagerTrace = type(find_top_trace(()))

as_accelerator = jax.make_user_context(None)
"""Inside `with as_accelerator(True)`, a CPU traces the programs that a GPU would run."""


def _where_known(**options: bool | int) -> Options:
    """XLA refuses an option that it does not know, and these come and go between its versions."""
    return {**options} if jaxlib.version.__version__.startswith("0.10.") else {}


# The older emitters compile in half the time.
QUICK_COMPILE = _where_known(xla_cpu_use_fusion_emitters=False)
LONG_RUNNING: Options = {"xla_backend_optimization_level": 3}
"""XLA's default, for loops that need it even where `XLA_FLAGS` lowers it, as the tests do."""
# XLA ignores the name of a pass that it lacks, so a renamed one costs only speed.
UNSPLIT: Options = QUICK_COMPILE | {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}
"""For work that has a core to itself, and so should not hand parts of its loops to others."""
ONE_CORE: Options = {
    **LONG_RUNNING,
    **QUICK_COMPILE,
    **_where_known(
        xla_cpu_enable_concurrency_optimized_scheduler=False, xla_cpu_prefer_vector_width=512
    ),
    "xla_disable_hlo_passes": f"{UNSPLIT['xla_disable_hlo_passes']},dot-library-rewriter",
}
"""The same for a sampler's chain, which should not hand over its small products either."""


def on_accelerator() -> bool:
    if as_accelerator.value is not None:
        return as_accelerator.value
    chosen = jax.config.jax_default_device or jax.default_backend()  # pyright: ignore
    return getattr(chosen, "platform", chosen) != "cpu"


def over_lanes(function: Callable[[PyTree], Result], inputs: PyTree) -> Result:
    """`vmap` on an accelerator. A CPU takes the lanes in turn, so none waits for the slowest."""
    return jax.vmap(function)(inputs) if on_accelerator() else jax.lax.map(function, inputs)


def in_full_precision(function: Callable[..., Result]) -> Callable[..., Result]:
    """By default a GPU multiplies float32 matrices to three digits, too few for a covariance."""

    @functools.wraps(function)
    def call(*args: object, **kwargs: object) -> Result:
        with jax.default_matmul_precision("highest"):
            return function(*args, **kwargs)

    return call


def stored(
    function: Callable[..., Result], static: tuple[int, ...], options: Options | None, args: tuple
) -> Callable[[], Result] | None:
    """The call, from the store of `programs`, if one is in use and can keep it."""
    if programs.current is None or jax.device_count() > 1:
        return None
    return programs.current.program(function, static, options, args)


def kept_jit(
    function: Callable[..., Result],
    static_argnums: int | tuple[int, ...] = (),
    options: Options | None = None,
) -> Callable[..., Result]:
    """`jit`, for a program that eager code calls. It uses any store of `programs`."""
    static = (static_argnums,) if isinstance(static_argnums, int) else static_argnums
    function = in_full_precision(function)
    nested = jax.jit(function, static_argnums=static)
    outermost = jax.jit(function, static_argnums=static, compiler_options=options)

    @functools.wraps(function)
    def call(*args: object, **kwargs: object) -> Result:
        # JAX refuses compiler options inside another program.
        if not isinstance(find_top_trace(()), _EagerTrace):
            return nested(*args, **kwargs)
        kept = None if kwargs else stored(function, static, options, args)
        return kept() if kept else outermost(*args, **kwargs)

    return call


def quick_jit(
    function: Callable[..., Result], static_argnums: int | tuple[int, ...] = ()
) -> Callable[..., Result]:
    """For a program that takes longer to compile than it will ever run."""
    return kept_jit(function, static_argnums, QUICK_COMPILE)
