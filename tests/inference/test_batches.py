import threading

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import jaxregime as jr
from jaxregime.inference import devices
from jaxregime.inference.batches import Batch
from jaxregime.numerics import backend
from jaxregime.numerics.backend import as_accelerator


def counted_up(step, item):
    return {"row": item + step * jnp.arange(1000.0)}


@pytest.mark.parametrize("accelerated", [False, True])
@pytest.mark.parametrize("memory", [None, 2e5])
def test_each_item_gets_its_own_result_in_order_within_the_budget(accelerated, memory):
    with as_accelerator(accelerated):
        batch = Batch(counted_up, 2.0, np.arange(101.0), in_turn=16, memory=memory)
        assert_array_equal(batch.run()["row"], np.arange(101)[:, None] + 2 * np.arange(1000))
        assert (batch.workers * batch.bytes_a_worker(batch.width) <= 2e5) == bool(memory)


def test_a_budget_too_small_for_one_item_is_refused():
    with pytest.raises(jr.InputError, match="Raise `memory`"):
        Batch(counted_up, 2.0, np.arange(9.0), memory=1000)


def test_any_number_of_items_compiles_once():
    traces = []

    def double(_, item):
        traces.append(item)
        return 2 * item

    for count in (40, 1, 7):
        assert Batch(double, None, np.arange(count), in_turn=4).run()[-1] == 2 * (count - 1)
    assert len(traces) == 1


@pytest.mark.parametrize("precise", [False, True])
def test_every_core_works_at_once_in_the_callers_precision(precise):
    everyone = threading.Barrier(devices.cores(), timeout=60)

    def work(_):
        everyone.wait()
        settings = jax.default_matmul_precision.value, jax.default_prng_impl.value
        return jnp.ones(()).dtype.itemsize, devices.cores(), *settings

    with (
        jax.enable_x64(precise),
        jax.default_matmul_precision("high"),
        jax.default_prng_impl("rbg"),
    ):
        found = set(devices.in_threads(work, range(everyone.parties)))
    assert found == {(8 if precise else 4, 1, "high", "rbg")}


def test_xla_accepts_our_options_and_ignores_a_pass_that_it_lacks():
    passes = backend.ONE_CORE["xla_disable_hlo_passes"] + ",no-such-pass"
    options = backend.ONE_CORE | {"xla_disable_hlo_passes": passes}
    assert jax.jit(lambda x: 2 * x, compiler_options=options)(3.0) == 6
