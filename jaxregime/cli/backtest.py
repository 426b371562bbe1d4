"""`jaxregime backtest`."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from jaxregime.cli.reading import reads_returns
from jaxregime.cli.repeating import command_line
from jaxregime.cli.running import Json, Seed, print_json, running, warn_of
from jaxregime.errors import InputError

STRATEGIES = (
    *("regimes", "regimes-constrained", "regimes-shrunk", "benchmarks", "mmsg"),
    *("volatility-timing", "jump-timing", "static", "1/N"),
)
_DEFAULT = "regimes,static,1/N"


def _option(panel: str, help: str, *flags: str, **more: Any) -> Any:
    return typer.Option(*flags, help=help, rich_help_panel=panel, **more)


@reads_returns
def backtest(
    read: Callable[[], Any],
    context: typer.Context,
    strategies: Annotated[
        str, _option("Strategies", f"Any of {', '.join(STRATEGIES)}.", metavar="A,B")
    ] = _DEFAULT,
    detector: Annotated[
        Literal["garji", "jump-hmm", "svcj"], _option("Strategies", "Of jumps, for jump-timing.")
    ] = "garji",
    replacement: Annotated[
        Literal["recent", "median", "third"], _option("Strategies", "Of jumps, for jump-timing.")
    ] = "recent",
    start: Annotated[
        str | None,
        _option("Schedule", "The first date to trade on.", metavar="DATE", show_default="halfway"),
    ] = None,
    refit: Annotated[
        str, _option("Schedule", "A number of periods, or monthly, quarterly, yearly or never.")
    ] = "yearly",
    window: Annotated[
        int | None, _option("Schedule", "The latest periods to fit on.", show_default="all")
    ] = None,
    rebalance: Annotated[int, _option("Schedule", "The periods between trades.")] = 1,
    risk_aversion: Annotated[float, _option("Investor", "1 is log utility.")] = 5.0,
    target_volatility: Annotated[
        float | None, _option("Investor", "Annual, as in 0.1, for static and the timing ones.")
    ] = None,
    target_return: Annotated[
        float | None, _option("Investor", "Annual, as in 0.08, for static and the timing ones.")
    ] = None,
    minimum_variance: Annotated[
        bool, _option("Investor", "For static and the timing ones.", "--minimum-variance")
    ] = False,
    max_leverage: Annotated[
        float, _option("Investor", "The cap on the weights' sum; inf for none.")
    ] = 1.0,
    short_sales: Annotated[bool, _option("Investor", "Whether weights may be negative.")] = False,
    risk_free: Annotated[float, _option("Investor", "The annual rate on cash, as in 0.02.")] = 0.0,
    risk_free_file: Annotated[
        Path | None, _option("Investor", "Dated annual rates in percent.", metavar="FILE")
    ] = None,
    cost: Annotated[float, _option("Investor", "Of the value traded, as in 0.001.")] = 0.0,
    seed: Seed = 0,
    repeats: Annotated[int, _option("Model", "Run with so many seeds, to show the spread.")] = 1,
    benchmark: Annotated[
        str | None, typer.Option(help="The strategy to compare with.", show_default="1/N")
    ] = None,
    drop_gaps: Annotated[
        bool, typer.Option("--drop-gaps", help="Leave out every period with a missing return.")
    ] = False,
    checkpoint: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Save progress here, and resume from it.")
    ] = None,
    as_json: Json = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write a report and the tables here.")
    ] = None,
) -> None:
    """What trading on the models would have earned, with no look-ahead."""
    with running() as cautions:
        from jaxregime.backtesting import engine
        from jaxregime.data.calendar import periods_per_year
        from jaxregime.fitting import arguments
        from jaxregime.report import backtest_terminal

        arguments.number("--risk-free (a decimal, as in 0.02)", risk_free, above=-0.5, below=1)
        if risk_free and risk_free_file:
            raise InputError("Give --risk-free or --risk-free-file, not both.")
        reading = warn_of(read())
        returns, notes = reading.returns, list(reading.notes)
        if drop_gaps:
            returns = returns.dropna()
            notes.append(f"Periods left out for a gap: {len(reading.returns) - len(returns):,}.")
        per_year = periods_per_year(reading.returns.index) or 1

        investor = {"max_leverage": max_leverage, "short_sales": short_sales}
        rule = _rule(target_volatility, target_return, minimum_variance, per_year, investor)
        jumps = {"detector": detector, "replacement": replacement}
        chosen = _strategies(strategies, risk_aversion, investor, per_year, rule, jumps)
        if benchmark not in (None, *chosen):
            raise InputError(f"--benchmark must be one of those run: {', '.join(chosen)}.")
        if out is not None:
            from jaxregime.report import export

            export.make_folder(out)

        result = engine.backtest(
            returns,
            chosen,
            start,
            int(refit) if refit.isdecimal() else None if refit == "never" else refit,
            (_log_rates(risk_free_file) if risk_free_file else math.log1p(risk_free)) / per_year,
            cost,
            window=window,
            rebalance=rebalance,
            seed=seed,
            repeats=repeats,
            checkpoint=checkpoint,
        )
        if as_json:
            found = backtest_terminal.as_dict(result, benchmark, risk_aversion)
            print_json(found | {"notes": notes, "warnings": cautions})
        else:
            backtest_terminal.show_backtest(result, benchmark, risk_aversion, notes)
        if out is not None:
            from jaxregime.report.export import export_backtest

            judging = {"risk_aversion": risk_aversion, "benchmark": benchmark}
            told = {"notes": notes, "warnings": cautions, "command": command_line(context)}
            export_backtest(result, out, **judging, **told)
            typer.echo(f"Wrote report.html, the tables and the result to {out}.", err=True)


def _rule(
    volatility: float | None, mean: float | None, least: bool, per_year: float, investor: Any
) -> Any:
    """None leaves the choice to the investor's risk aversion."""
    from jaxregime import rules
    from jaxregime.fitting.arguments import number

    if (volatility is not None) + (mean is not None) + least > 1:
        raise InputError("Give one of --target-volatility, --target-return and --minimum-variance.")
    if volatility is not None:
        number("--target-volatility (a decimal, as in 0.1)", volatility, above=0, below=2)
        return rules.TargetVolatility(volatility / per_year**0.5, **investor)
    if mean is not None:
        number("--target-return (a decimal, as in 0.08)", mean, above=-1, below=1)
        return rules.TargetReturn(mean / per_year, **investor)
    return rules.MinimumVariance(investor["short_sales"]) if least else None


def _strategies(
    names: str, risk_aversion: float, investor: Any, per_year: float, rule: Any, jumps: Any
) -> dict[str, Any]:
    from jaxregime import rules, strategies
    from jaxregime.data.remarks import quoted
    from jaxregime.fitting.policy import MAX_HORIZON

    rule = rule or rules.MeanVariance(risk_aversion, **investor)
    horizon = min(max(round(per_year), 1), MAX_HORIZON)
    bellman = investor | {"risk_aversion": risk_aversion, "horizon": horizon}
    cara = rules.CARA(risk_aversion, short_sales=investor["short_sales"])
    known = {
        "regimes": strategies.RegimeBellman(**bellman),
        "regimes-constrained": strategies.RegimeBellman(**bellman, means="constrained"),
        "regimes-shrunk": strategies.RegimeBellman(**bellman, means="shrunk"),
        "mmsg": strategies.RegimeGARCH(cara),
        "volatility-timing": strategies.VolatilityTiming(rule),
        "jump-timing": strategies.JumpTiming(rule, **jumps),
        "static": strategies.StaticMeanVariance(rule),
        "1/N": strategies.EqualWeight(),
    }
    chosen = {}
    for word in names.split(","):
        name = word.strip().lower().replace("1/n", "1/N")
        if name not in STRATEGIES:
            raise InputError(f"--strategies takes {', '.join(STRATEGIES)}; not {quoted(word)}.")
        chosen |= (
            {name: known[name]} if name in known else strategies.shrinkage_benchmarks(**bellman)
        )
    return chosen


def _log_rates(path: Path) -> Any:
    import numpy as np

    from jaxregime.data.read import read_table
    from jaxregime.data.remarks import listed

    rates = read_table(path)
    if rates.shape[1] != 1:
        raise InputError(f"{path} must hold one column of rates, but has {listed(rates.columns)}.")
    return np.log1p(rates.iloc[:, 0] / 100)
