"""An asset with no current price gets no weight, and the result says so."""

import dataclasses
import json

import numpy as np
import pytest
from typer.testing import CliRunner

import jaxregime as jr
from jaxregime.cli.app import app


@pytest.mark.parametrize(
    ("value", "why", "short_sales"), [(np.nan, "no price", False), (0.0, "the same price", True)]
)
@pytest.mark.slow
def test_a_policy_holds_the_rest_as_if_they_were_alone(fit, value, why, short_sales, tmp_path):
    returns = fit.returns.copy()
    returns.iloc[-30:, 0] = value
    with pytest.warns(jr.DataWarning, match=f"'A' gets no weight: it has had {why} since 2018"):
        policy = jr.allocate(
            dataclasses.replace(fit, returns=returns), 20, 1, short_sales=short_sales
        )
    assert "gets no weight" in policy.summary()
    assert jr.allocate(fit, 20, 1).weights([1, 0])["A"] > 0.01

    model = fit.model
    means, covs = (model.mean, model.jump_mean), (model.cov, model.jump_cov)
    (mean, jump_mean), (cov, jump_cov) = [x[:, 1:] for x in means], [x[:, 1:, 1:] for x in covs]
    alone = jr.JumpHMM(
        model.initial, model.transition, mean, cov, model.jump_rate, jump_mean, jump_cov
    )
    expected = jr.allocate(alone, 20, 1).weights([1, 0])[0]
    policy.save(tmp_path / "policy.npz")
    found = jr.load(tmp_path / "policy.npz").weights([1, 0])
    assert found.tolist() == [0, pytest.approx(expected, abs=1e-3)]


@pytest.mark.slow
def test_analyze_gives_a_delisted_asset_no_weight_and_says_why(real_data, monkeypatch):
    file = str(real_data / "faults" / "delisted.csv")
    quick = "--regimes 1 --no-jumps --starts 1 --horizon 1 --json"
    found = json.loads(CliRunner().invoke(app, ["analyze", file, *quick.split()]).stdout)
    assert found["weights"]["gone"] == 0
    assert any("'gone' gets no weight: it has had no price since" in x for x in found["notes"])
