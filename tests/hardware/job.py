"""A job of every kind that is spread over devices.

python -m tests.hardware.job OUT.npz [PORT PROCESS]
"""

import sys

import jax
import numpy as np

import jaxregime as jr
from jaxregime.cli.running import compile_quickly
from jaxregime.inference import batches, devices


def bowl():
    """A target with latent paths, so that each chain's state is visited too."""
    from jaxregime.inference.targets import PathTarget

    class Bowl(PathTarget):
        latent_size = 2

        def log_density(self, coordinates):
            return -((coordinates - self.latent) ** 2).sum() / 2

        def refresh(self, key, coordinates):
            return self, coordinates[2:], {"volatility": coordinates[2:]}

    return Bowl(None, np.arange(4.0))


def alone(sample):
    return jr.fit_gjr(sample, (0, 0, 0))


def device_number(shared, item):
    return jax.lax.axis_index("lane") if jax.device_count() > 1 else 0 * item


def work():
    # Importing blackjax starts the back end, which must wait for `jax.distributed`.
    from jaxregime.inference import chain, nuts

    with jax.enable_x64(True):
        truth = jr.JumpHMM([1, 0], [[0.95, 0.05], [0.1, 0.9]], [[0], [-0.01]], [[[1e-4]], [[9e-4]]])
    simulated = jr.simulate(truth, 200, 9000, statistic=lambda returns: returns)
    samples = simulated.statistic[::250]
    together = jr.fit_many(jr.fit_jump_hmm, samples, jumps=False, starts=1, trials=1)
    apart = jr.fit_many(alone, samples[:3])
    with jax.enable_x64(True):
        start = chain.Start(bowl(), np.zeros(2), np.eye(2))
        (chains,) = nuts.sample(jax.random.key(0), [start], nuts.Schedule(3, 20, 10))
    return {
        "paths": simulated.statistic,
        "std": simulated.std,
        "drawdown": simulated.drawdown,
        "likelihoods": together.table.log_likelihood,
        "transitions": together.models.transition,
        "one by one": apart.models.intercept,
        "bootstrap": apart[2].bootstrap(5).models.intercept,
        "chains": chains.coordinates,
        "latent": chains.averaged["volatility"],
        "devices": batches.Batch(device_number, None, np.arange(8)).run(),
    }


def refuses_different_inputs():
    devices.check_hosts_agree(np.arange(3.0) * (1 + 1e-13 * jax.process_index()))
    refusals = 0
    for own in 7 + jax.process_index(), np.arange(3.0) + jax.process_index() / 100:
        try:
            batches.Batch(device_number, own, np.arange(8))
        except jr.InputError:
            refusals += 1
    with jax.default_device(jax.local_devices()[0]):
        own = batches.Batch(lambda shared, item: shared + item, jax.process_index(), np.arange(3))
        return refusals == 2 and own.run()[0] == jax.process_index()


if __name__ == "__main__":
    compile_quickly()
    if len(sys.argv) > 2:
        address = f"127.0.0.1:{sys.argv[2]}"
        jax.distributed.initialize(
            address,
            num_processes=2,
            process_id=int(sys.argv[3]),
            coordinator_bind_address=address,
            cluster_detection_method="deactivate",
        )
        assert refuses_different_inputs()
    np.savez(sys.argv[1], **work())
