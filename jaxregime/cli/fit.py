"""`jaxregime fit`."""

import dataclasses
import functools
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer
from typer.models import OptionInfo

from jaxregime.catalog import CATALOG
from jaxregime.cli.options import Json, check_destination, option
from jaxregime.cli.reading import DropGaps, Read, reads_returns, without_gaps
from jaxregime.cli.running import print_json, running, warn_of
from jaxregime.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from jaxregime.results.result import Result
    from jaxregime.results.summary import Summary

    Name = str
else:
    Name = Literal[tuple(CATALOG)]
_NUTS = ", ".join(name for name, entry in CATALOG.items() if entry.bayesian)
_LONGEST_DELAY = 3660

_option = functools.partial(option, "Model")


def _switch(flag: str, models: str) -> OptionInfo:
    return _option(f"{models}: on by default.", f"--{flag}/--no-{flag}")


@reads_returns
def fit(
    model: Annotated[Name, typer.Argument(metavar="MODEL", help=f"{', '.join(CATALOG)}.")],
    read: Read,
    regimes: Annotated[
        int | None, _option("regime-dcc, jump-hmm, mmsg: the number of regimes. Default: 2.")
    ] = None,
    jumps: Annotated[bool | None, _switch("jumps", "regime-dcc, jump-hmm, svcj, msvsij")] = None,
    shrinkage: Annotated[
        float | None, _option("jump-hmm: shrinks the jump covariances. Default: 3.")
    ] = None,
    orders: Annotated[
        str | None, _option("mmsg: such as 1,1. dcc, gjr: such as 1,1,1, or aic.", metavar="LAGS")
    ] = None,
    bekk: Annotated[
        Literal["diagonal", "full"] | None, _option("mmsg: full lets volatility spill over.")
    ] = None,
    mixture: Annotated[
        bool | None, _option("mmsg: draw each period's regime afresh.", "--mixture")
    ] = None,
    regime_means: Annotated[
        bool | None, _option("mmsg: give each regime its own mean.", "--regime-means")
    ] = None,
    leverage: Annotated[
        bool | None, _option("mmsg: falls and rises act differently.", "--leverage")
    ] = None,
    shocks: Annotated[
        Literal["normal", "t", "skewed-t"] | None,
        _option("regime-dcc, jump-hmm, mmsg, dcc, gjr: their distribution. skewed-t: gjr only."),
    ] = None,
    drivers: Annotated[
        Path | None,
        _option("regime-dcc, jump-hmm, mmsg: dated series that move the regimes.", metavar="FILE"),
    ] = None,
    drivers_delay: Annotated[
        int | None,
        _option("The days from a driver's date until it is published. Default: 0.", metavar="DAYS"),
    ] = None,
    diagonal: Annotated[
        bool | None, _option("dcc: give each asset its own weights.", "--diagonal")
    ] = None,
    margins: Annotated[
        str | None,
        _option("dcc, factor-copula: the GJR orders, as in 1,1,1, or aic.", metavar="LAGS"),
    ] = None,
    autoregression: Annotated[
        int | None,
        _option("dcc, gjr, garji: lags in the mean, by default 0. factor-copula: by default 1."),
    ] = None,
    feedback: Annotated[
        bool | None, _option("garji: sign and jumps alter a shock's effect.", "--feedback")
    ] = None,
    max_jumps: Annotated[
        int | None, _option("garji: the most jumps in one period. Default: 20.")
    ] = None,
    variance_jumps: Annotated[bool | None, _switch("variance-jumps", "svcj, msvsij")] = None,
    systemic_jumps: Annotated[bool | None, _switch("systemic-jumps", "msvsij")] = None,
    idiosyncratic_jumps: Annotated[bool | None, _switch("idiosyncratic-jumps", "msvsij")] = None,
    stochastic_volatility: Annotated[
        bool | None, _switch("stochastic-volatility", "svcj, msvsij")
    ] = None,
    drift: Annotated[
        Literal["constant", "ito"] | None, _option("svcj: ito takes off half the variance.")
    ] = None,
    points: Annotated[
        int | None, _option("svcj: the size of the variance grid. Default: chosen from the data.")
    ] = None,
    priors: Annotated[
        Literal["scaled", "hyde", "bengtsson"] | None,
        _option("svcj, msvsij: priors scaled to the data, or the paper's."),
    ] = None,
    loadings: Annotated[
        Literal["free", "equal"] | None,
        _option("factor-copula: the assets' loadings on its factor."),
    ] = None,
    factors: Annotated[int | None, _option("factor-sv: the number of factors. Default: 1.")] = None,
    chains: Annotated[int | None, _option(f"{_NUTS}: the number of chains.")] = None,
    warmup: Annotated[int | None, _option(f"{_NUTS}: tuning steps of each chain.")] = None,
    draws: Annotated[
        int | None, _option(f"{_NUTS}: draws kept per chain. factor-copula: periods simulated.")
    ] = None,
    target_acceptance: Annotated[
        float | None, _option(f"{_NUTS}: higher cures divergences.")
    ] = None,
    starts: Annotated[
        int | None, _option("regime-dcc, jump-hmm, mmsg, garji, factor-copula: how many searches.")
    ] = None,
    seed: Annotated[int | None, _option("The seed of the random starting points or draws.")] = None,
    max_iterations: Annotated[int | None, _option("The most iterations of each search.")] = None,
    drop_gaps: DropGaps = False,
    save: Annotated[
        Path | None, typer.Option(metavar="FILE.npz", help="Write the fit, for jaxregime.load.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Fit one model, and show its estimates with their uncertainty."""
    given = dict(locals())
    for name in ("model", "read", "drivers_delay", "drop_gaps", "save", "as_json"):
        del given[name]
    bayesian = CATALOG[model].bayesian
    with running(quick_compile=not bayesian) as cautions:
        from jaxregime.estimators.by_name import named

        estimator = named(model, **_settings(model, given, drivers_delay))
        check_destination(save)
        reading = warn_of(read())
        reading = without_gaps(reading) if drop_gaps else reading
        returns, notes = reading.returns, list(reading.notes)
        result = estimator.fit(returns)
        if save is not None:
            result.save(save)
        summary = result.summary()
        if as_json:
            found = (_describe_posterior if bayesian else _describe)(result, summary)
            head = {"model": result.estimator.name, "assets": list(map(str, returns.columns))}
            print_json(head | found | {"notes": notes, "warnings": cautions})
        else:
            from jaxregime.results.summary import printable

            typer.echo("\n".join([summary, *map(printable, notes)]))


def _settings(model: str, given: dict[str, object], delay: int | None) -> dict[str, object]:
    """The options that were set, as settings of the model's estimator."""
    settings = {name: value for name, value in given.items() if value is not None}
    fields = [field.name for field in dataclasses.fields(CATALOG[model].kind)]
    known = [name for name in given if name in fields]
    if foreign := [name for name in settings if name not in known]:
        flags = [f"--{name.replace('_', '-')}" for name in (foreign[0], *known)]
        raise InputError(
            f"{flags[0]} does not apply to {model}, which takes {', '.join(flags[1:])}."
        )
    for name in settings.keys() & {"orders", "margins"}:
        settings[name] = _lags(name, str(settings[name]))
    if isinstance(file := settings.get("drivers"), Path):
        settings["drivers"] = _published(file, delay)
    elif delay is not None:
        raise InputError("--drivers-delay needs --drivers FILE.")
    return settings


def _published(file: Path, delay: int | None) -> "pd.DataFrame":
    """The drivers, each dated when it became known."""
    import pandas as pd

    from jaxregime.data.arguments import whole_number
    from jaxregime.data.read import read_table

    table = read_table(file)
    if not delay:
        return table
    days = whole_number("--drivers-delay", delay, 0, _LONGEST_DELAY)
    if not isinstance(table.index, pd.DatetimeIndex):
        raise InputError(f"--drivers-delay counts days, but {file} has no dates. Add them.")
    return table.shift(days, freq="D")


def _lags(name: str, text: str) -> tuple[int, ...] | str:
    try:
        return text if text == "aic" else tuple(int(part) for part in text.split(","))
    except ValueError:
        raise InputError(
            f"--{name} must be numbers of lags, such as 1,1,1, not {text!r}."
        ) from None


def _describe(result: "Result", summary: "Summary") -> dict:
    figures = ("observations", "log_likelihood", "n_params", "aic", "bic", "converged")
    found = {name: getattr(result, name) for name in figures} | {"belief": result.belief.tolist()}
    tables = summary.tables.items()
    return found | {name.replace(" ", "_"): table.to_dict("index") for name, table in tables}


def _describe_posterior(result: "Result", summary: "Summary") -> dict:
    figures = ("observations", "max_rhat", "min_ess", "divergences", "converged")
    estimates = {}
    for (figure, subject), row in summary.tables["estimates"].to_dict("index").items():
        estimates.setdefault(figure, {})[subject] = row
    return {**{name: getattr(result, name) for name in figures}, "estimates": estimates}
