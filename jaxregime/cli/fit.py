"""`jaxregime fit`."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

import jaxregime
from jaxregime.cli.reading import reads_returns
from jaxregime.cli.running import Json, print_json, running, warn_of
from jaxregime.errors import InputError

Name = Literal["jump-hmm", "mmsg", "dcc", "gjr", "garji"]


def _option(*flags: str, help: str, metavar: str | None = None) -> Any:
    return typer.Option(*flags, help=help, metavar=metavar, rich_help_panel="Model")


@reads_returns
def fit(
    model: Annotated[
        Name, typer.Argument(metavar="MODEL", help="jump-hmm, mmsg, dcc, gjr or garji.")
    ],
    read: Callable[[], Any],
    regimes: Annotated[int | None, _option(help="jump-hmm, mmsg: how many. Default: 2.")] = None,
    jumps: Annotated[
        bool | None, _option("--jumps/--no-jumps", help="jump-hmm: whether there are jumps.")
    ] = None,
    shrinkage: Annotated[
        float | None, _option(help="jump-hmm: steadies the jump covariances. Default: 3.")
    ] = None,
    orders: Annotated[
        str | None,
        _option(metavar="LAGS", help="mmsg: such as 1,1. dcc, gjr: such as 1,1,1, or aic."),
    ] = None,
    bekk: Annotated[
        Literal["diagonal", "full"] | None, _option(help="mmsg: full lets volatility spill over.")
    ] = None,
    mixture: Annotated[
        bool | None, _option("--mixture", help="mmsg: draw each period's regime afresh.")
    ] = None,
    regime_means: Annotated[
        bool | None, _option("--regime-means", help="mmsg: give each regime its own mean.")
    ] = None,
    leverage: Annotated[
        bool | None, _option("--leverage", help="mmsg: falls and rises act differently.")
    ] = None,
    shocks: Annotated[Literal["normal", "t"] | None, _option(help="mmsg: their law.")] = None,
    diagonal: Annotated[
        bool | None, _option("--diagonal", help="dcc: give each asset its own weights.")
    ] = None,
    margins: Annotated[
        str | None, _option(metavar="LAGS", help="dcc: the GJR orders, such as 1,1,1, or aic.")
    ] = None,
    autoregression: Annotated[
        int | None, _option(help="dcc, gjr, garji: lags of the return in its mean. Default: 0.")
    ] = None,
    feedback: Annotated[
        bool | None, _option("--feedback", help="garji: sign and jumps alter a shock's effect.")
    ] = None,
    max_jumps: Annotated[
        int | None, _option(help="garji: the most in one period. Default: 20.")
    ] = None,
    starts: Annotated[int | None, _option(help="jump-hmm, mmsg, garji: how many searches.")] = None,
    seed: Annotated[int | None, _option(help="jump-hmm, mmsg, garji: of the starts.")] = None,
    max_iterations: Annotated[int | None, _option(help="Of each search.")] = None,
    drop_gaps: Annotated[
        bool, typer.Option("--drop-gaps", help="Leave out every period with a missing return.")
    ] = False,
    save: Annotated[
        Path | None, typer.Option(metavar="FILE.npz", help="Write the fit, for jaxregime.load.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Fit one model, and show its estimates with their standard errors."""
    given = dict(locals())
    for name in ("model", "read", "drop_gaps", "save", "as_json"):
        del given[name]
    with running() as cautions:
        function = getattr(jaxregime, f"fit_{model.replace('-', '_')}")
        settings = _settings(model, function, given)
        if save is not None and not save.expanduser().parent.is_dir():
            raise InputError(f"Cannot write {save}: its folder does not exist.")
        reading = warn_of(read())
        returns, notes = reading.returns, list(reading.notes)
        if drop_gaps:
            returns = returns.dropna()
            notes.append(f"Periods left out for a gap: {len(reading.returns) - len(returns):,}.")
        result = function(returns, **settings)
        if save is not None:
            result.save(save)
        summary = result.summary()
        if as_json:
            print_json(_describe(result, summary) | {"notes": notes, "warnings": cautions})
        else:
            from jaxregime.fitting.summary import printable

            typer.echo("\n".join([summary, *map(printable, notes)]))


def _settings(model: str, function: Callable[..., Any], given: dict[str, Any]) -> dict[str, Any]:
    """The options that were set, as arguments of `function`."""
    settings = {name: value for name, value in given.items() if value is not None}
    known = [name for name in given if name in inspect.signature(function).parameters]
    if foreign := [name for name in settings if name not in known]:
        flags = [f"--{name.replace('_', '-')}" for name in (foreign[0], *known)]
        raise InputError(
            f"{flags[0]} does not apply to {model}, which takes {', '.join(flags[1:])}."
        )
    for name in settings.keys() & {"orders", "margins"}:
        settings[name] = _lags(name, settings[name])
    return settings


def _lags(name: str, text: str) -> tuple[int, ...] | str:
    try:
        return text if text == "aic" else tuple(int(part) for part in text.split(","))
    except ValueError:
        raise InputError(
            f"--{name} must be numbers of lags, such as 1,1,1, not {text!r}."
        ) from None


def _describe(result: Any, summary: Any) -> dict[str, Any]:
    figures = ("observations", "log_likelihood", "n_params", "aic", "bic", "converged")
    return {
        "model": result.specification.name,
        "assets": [str(name) for name in result.returns.columns],
        **{name: getattr(result, name) for name in figures},
        "belief": result.belief.tolist(),
        **{
            name.replace(" ", "_"): table.to_dict("index") for name, table in summary.tables.items()
        },
    }
