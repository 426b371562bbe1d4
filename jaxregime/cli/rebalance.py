"""`jaxregime rebalance`."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from jaxregime.cli import options
from jaxregime.cli.options import annual_log_rate, check_destination, option
from jaxregime.cli.reading import Read, reads_returns
from jaxregime.cli.running import print_json, running, warn_of, warn_of_unbuyable
from jaxregime.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from jaxregime.decisions.rules import Rule

RuleName = Literal[
    "minimum-variance",
    "minimum-shortfall",
    "risk-parity",
    "shortfall-parity",
    "mean-variance",
    "target-volatility",
    "target-return",
    "cara",
]
_WITH_CASH = "mean-variance", "target-volatility", "target-return"
# The options that only some rules heed.
_HEEDED_BY = {
    "target": _WITH_CASH[1:],
    "level": ("minimum-shortfall", "shortfall-parity"),
    "risk_aversion": ("mean-variance", "cara"),
    "max_leverage": _WITH_CASH,
    "short_sales": ("minimum-variance", "minimum-shortfall", "cara", *_WITH_CASH),
}
_GROUP = re.compile(r"([^=]+)=(.+):([^:]*):([^:]*)")


@reads_returns
def rebalance(
    context: typer.Context,
    read: Read,
    holdings: options.Holdings = None,
    value: options.Value = None,
    quantities: options.Quantities = False,
    rule: Annotated[
        RuleName, option("Investor", "The rule that chooses the weights.")
    ] = "minimum-variance",
    target: Annotated[
        float | None, option("Investor", "The annual volatility or return to aim for, as in 0.1.")
    ] = None,
    level: Annotated[
        float, option("Investor", "The tail probability of the expected shortfall.")
    ] = 0.025,
    risk_aversion: Annotated[
        float, option("Investor", "The risk aversion of the rules mean-variance and cara.")
    ] = 5.0,
    means: Annotated[
        str | None,
        option("Investor", "Annual expected returns, as in A=6%,B=4%, or one for all."),
    ] = None,
    risk_free: options.RiskFree = 0.0,
    cost: Annotated[
        str,
        option(
            "Investor", "The cost as a share of the value traded, as in 0.001 or A=0.001,B=0.003."
        ),
    ] = "0",
    payback: options.Payback = 1.0,
    min_weight: Annotated[
        str | None,
        option("Limits", "The lowest weight of each asset, as in 0.01, or of some, as in A=5%."),
    ] = None,
    max_weight: Annotated[
        str | None,
        option("Limits", "The highest weight of each asset, as in 0.2, or of some, as in A=10%."),
    ] = None,
    group: Annotated[
        list[str] | None,
        option(
            "Limits",
            "Limits on a group's weight, as in banks=BAC,JPM:0:0.3. May be repeated.",
            metavar="NAME=A,B:LOW:HIGH",
        ),
    ] = None,
    max_gross: Annotated[
        float | None, option("Limits", "The cap on long and short weights together.")
    ] = None,
    max_turnover: Annotated[
        float | None, option("Limits", "The cap on buys and sales, as a share of the book.")
    ] = None,
    max_leverage: options.MaxLeverage = 1.0,
    short_sales: options.ShortSales = False,
    model: Annotated[
        str, option("Model", "Any model that `jaxregime fit` takes.", metavar="NAME")
    ] = "regime-dcc",
    seed: Annotated[int, option("Model", "The seed of the fit and the scenarios.")] = 0,
    as_json: options.Json = False,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the trade list here, as CSV.")
    ] = None,
) -> None:
    """What to buy and sell today, after costs and within limits."""
    with running() as cautions:
        import numpy as np
        import pandas as pd

        from jaxregime import rules
        from jaxregime.data.book import make_book
        from jaxregime.data.calendar import periods_per_year
        from jaxregime.decisions import rebalancing
        from jaxregime.decisions.limits import by_asset
        from jaxregime.estimators.by_name import named
        from jaxregime.report.trade_list import TradeList

        _check_heeded(context, rule)
        check_destination(out)
        estimator, rate = named(model).with_seed(seed), annual_log_rate(risk_free)
        reading = warn_of(read(book=True))
        returns = reading.returns
        assets, per_year = returns.columns, periods_per_year(returns.index) or 1
        warn_of_unbuyable(returns, per_year)
        book = make_book(holdings, returns, value, reading.prices, quantities)
        worth = float(book.money.to_numpy().sum()) + book.cash
        if worth <= 1e-9 * float(book.money.abs().to_numpy().sum()):
            raise InputError(
                f"The holdings are worth {worth:z,.0f} in all, so they have no weights. Add the "
                "cash, as in cash=100000."
            )
        investor = {"short_sales": short_sales, "max_leverage": max_leverage}
        chosen = _rule(rule, target, level, risk_aversion, seed, per_year, investor)
        settings = {
            "holdings": book.money / worth,
            "cost": _amounts("--cost", cost),
            "bounds": (
                _amounts("--min-weight", min_weight),
                _amounts("--max-weight", max_weight),
            ),
            **_groups(group or []),
            "max_gross": max_gross,
            "max_turnover": max_turnover,
            "payback": payback,
        }
        if (views := _amounts("--means", means)) is not None:
            if np.abs(views := by_asset("--means", views, assets, None)).max() >= 1:
                raise InputError("--means are annual and decimal. Write 0.06 or 6%, not 6.")
            views = views / per_year
        # A trial with the loosest rule refuses a wrong name or limit now, not after the fit.
        trial = rules.normal_forecast(pd.Series(0.0, assets), 1e-4 * np.eye(len(assets)))
        loosest = rules.MeanVariance(short_sales=True, max_leverage=None)
        rebalancing.rebalance(trial, loosest, **settings)

        fit = estimator.fit(returns)
        plan = rebalancing.rebalance(
            fit, chosen, means=views, risk_free=rate / per_year, **settings
        )
        trades = TradeList(plan, worth, reading.prices, [*reading.notes, *book.notes])
        if out is not None:
            trades.write(out)
        if as_json:
            print_json(trades.to_dict() | {"warnings": cautions})
        else:
            trades.show()


def _check_heeded(context: typer.Context, rule: str) -> None:
    for name, heeding in _HEEDED_BY.items():
        source = context.get_parameter_source(name)
        if source and source.name == "COMMANDLINE" and rule not in heeding:
            raise InputError(
                f"--{name.replace('_', '-')} would change nothing, as it applies only to --rule "
                f"{', '.join(heeding)}. Choose one of those, or leave the option out."
            )


def _rule(
    name: RuleName,
    target: float | None,
    level: float,
    risk_aversion: float,
    seed: int,
    per_year: float,
    investor: dict,
) -> "Rule":
    from jaxregime import rules
    from jaxregime.data.arguments import number

    short_sales, label = investor["short_sales"], "--target (a decimal, as in 0.1)"
    match name:
        case "minimum-variance":
            return rules.MinimumVariance(short_sales)
        case "minimum-shortfall":
            return rules.MinimumShortfall(level, short_sales=short_sales, seed=seed)
        case "risk-parity":
            return rules.RiskParity()
        case "shortfall-parity":
            return rules.RiskParity("shortfall", level, seed=seed)
        case "mean-variance":
            return rules.MeanVariance(risk_aversion, **investor)
        case "target-volatility":
            annual = number(label, target, above=0, below=2)
            return rules.TargetVolatility(annual / per_year**0.5, **investor)
        case "target-return":
            annual = number(label, target, above=-1, below=1)
            return rules.TargetReturn(annual / per_year, **investor)
        case "cara":
            return rules.CARA(risk_aversion, short_sales=short_sales)


def _amounts(flag: str, text: str | None) -> "float | pd.Series | None":
    """One number, or some by asset."""
    import pandas as pd

    from jaxregime.data.positions import parse_positions

    if text is None or "=" not in text:
        return None if text is None else _number(flag, text)
    names, amounts = zip(*parse_positions(text).lots, strict=True)
    return pd.Series(amounts, list(names), float)


def _number(flag: str, text: str) -> float:
    try:
        return float(text.strip().removesuffix("%")) / (100 if "%" in text else 1)
    except ValueError:
        raise InputError(f"{flag} takes a number such as 0.1 or 10%, not {text!r}.") from None


def _groups(texts: list[str]) -> dict:
    groups, bounds = {}, {}
    for text in texts:
        if not (found := _GROUP.fullmatch(text)) or found[1] in groups:
            raise InputError(
                f"--group takes NAME=A,B:LOW:HIGH with a name of its own, as in "
                f"banks=BAC,JPM:0:0.3, not {text!r}."
            )
        groups[found[1]] = [asset.strip() for asset in found[2].split(",")]
        bounds[found[1]] = [_number("--group", x) if x else None for x in found.groups()[2:]]
    return {"groups": groups, "group_bounds": bounds}
