"""`jaxregime simulate`."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar, cast

import typer

from jaxregime.cli.options import Json, annual_log_rate, check_destination, one_year, option
from jaxregime.cli.running import print_json, running
from jaxregime.errors import ConvergenceWarning, InputError, warn

if TYPE_CHECKING:
    from jaxregime.decisions.simulated import Simulation

T = TypeVar("T")


def simulate(
    saved: Annotated[
        Path, typer.Argument(metavar="SAVED_FIT", help="A saved fit, posterior or policy.")
    ],
    steps: Annotated[
        int | None,
        typer.Option(
            help="The number of periods in a path.", show_default="a policy's horizon, or one year"
        ),
    ] = None,
    paths: Annotated[int, typer.Option(help="The number of paths.")] = 100_000,
    seed: Annotated[int, typer.Option(help="The seed of the paths.")] = 0,
    posterior_draws: Annotated[
        int | None, typer.Option(help="How many of a posterior's draws to use.")
    ] = None,
    asset: Annotated[
        str | None,
        typer.Option(help="The asset to simulate, if the file holds a posterior for each."),
    ] = None,
    weights: Annotated[
        str | None,
        option("Investor", "One weight for each asset, as in 0.6,0.4.", show_default="equal"),
    ] = None,
    policy: Annotated[
        Path | None, option("Investor", "Follow this saved policy.", metavar="FILE.npz")
    ] = None,
    risk_free: Annotated[
        float | None,
        option("Investor", "The annual rate on cash, as in 0.02.", show_default="a policy's, or 0"),
    ] = None,
    memory_mb: Annotated[
        float, typer.Option(help="Megabytes for drawing paths. No result depends on it.")
    ] = 250,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE.csv", help="Write each path's outcomes to this file."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Simulate on from a saved fit: the spread of returns, wealth and drawdown."""
    with running() as cautions:
        from jaxregime.data import arguments
        from jaxregime.data.calendar import periods_per_year
        from jaxregime.decisions import simulation
        from jaxregime.decisions.policy import Policy
        from jaxregime.results.result import Result
        from jaxregime.results.storage import load

        if weights is not None and policy is not None:
            raise InputError("Give --weights or --policy, not both.")
        check_destination(out)
        source, followed = _entry(load(saved), asset), None if policy is None else load(policy)
        if policy is not None and not isinstance(followed, Policy):
            raise InputError(f"{policy} holds a {type(followed).__name__}, and not a policy.")
        history = source.returns if isinstance(source, Result) else None
        per_year = None if history is None else periods_per_year(history.index)
        if steps is None and policy is None and per_year:
            steps = one_year(per_year, simulation.MAX_STEPS)
        if risk_free:
            risk_free = annual_log_rate(risk_free)
            if not per_year:
                raise InputError(
                    f"--risk-free is an annual rate, but {saved} has no dates to tell how long a "
                    "period is. Leave it out, or simulate from a fit of dated returns."
                )
            risk_free /= per_year

        memory = 1e6 * arguments.number("--memory-mb", memory_mb, above=0)
        settings: dict = {"weights": _numbers(weights), "policy": followed, "risk_free": risk_free}
        settings |= {"posterior_draws": posterior_draws, "memory": memory}
        result = cast("Simulation", simulation.simulate(source, steps, paths, seed, **settings))
        if isinstance(source, Result | Policy) and not source.converged:
            message = f"The fit in {saved} did not converge, so its paths are doubtful too."
            warn(message, ConvergenceWarning)
        if out is not None:
            _write(result, out)
        summary = result.summary()
        if as_json:
            size = {"model": result._name, "paths": paths, "steps": len(result.mean)}
            outcomes = summary.to_frame().to_dict("index")
            print_json(size | {"outcomes": outcomes, "warnings": cautions})
        else:
            typer.echo(summary)


def _entry(loaded: T, asset: str | None) -> T:
    from jaxregime.data.remarks import listed

    if not isinstance(loaded, Mapping):
        if asset is not None:
            raise InputError("--asset applies only to separate posteriors, as from `fit svcj`.")
        return loaded
    by_name = {str(name): entry for name, entry in loaded.items()}
    if asset not in by_name:
        raise InputError(
            f"These assets were fitted separately. Pick one with --asset, from {listed(by_name)}."
        )
    return by_name[asset]


def _numbers(weights: str | None) -> list[float] | None:
    try:
        return None if weights is None else [float(part) for part in weights.split(",")]
    except ValueError:
        raise InputError(f"--weights must be numbers, as in 0.6,0.4, not {weights!r}.") from None


def _write(result: "Simulation", out: Path) -> None:
    import pandas as pd

    from jaxregime.report.files import write_csv

    labels, columns = result._outcomes()
    table = pd.DataFrame(dict(enumerate(columns)), result._numbers).set_axis(labels, axis=1)
    write_csv(table, out.expanduser())
