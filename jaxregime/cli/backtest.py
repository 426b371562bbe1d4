"""`jaxregime backtest`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from jaxregime.cli import options
from jaxregime.cli.options import annual_log_rate, one_year, option
from jaxregime.cli.reading import DropGaps, Read, reads_returns, without_gaps
from jaxregime.cli.repeating import provenance
from jaxregime.cli.running import print_json, running, warn_of, warn_of_unbuyable
from jaxregime.errors import DataWarning, InputError, warn

if TYPE_CHECKING:
    from jaxregime.backtesting.past import Strategy
    from jaxregime.decisions.rules import Rule

STRATEGIES = (
    *("regimes", "regimes-constrained", "regimes-shrunk", "benchmarks", "mmsg"),
    *("volatility-timing", "jump-timing", "static", "1/N"),
    *(_ON_A_MODEL := ("minimum-variance", "minimum-shortfall", "risk-parity", "forecast")),
)
_DEFAULT, _DEFAULT_WITH_GAPS = "regimes,static,1/N", "minimum-variance,static,1/N"

_FOLLOW_A_RULE = ("mmsg", "volatility-timing", "jump-timing", "static", "forecast")
# The options that only some strategies heed.
_HEEDED_BY = {
    **dict.fromkeys(("target_volatility", "target_return", "minimum_variance"), _FOLLOW_A_RULE),
    **dict.fromkeys(("detector", "replacement"), ("jump-timing",)),
    **dict.fromkeys(("model", "payback"), _ON_A_MODEL),
}


@reads_returns
def backtest(
    read: Read,
    context: typer.Context,
    strategies: Annotated[
        str, option("Strategies", f"Any of {', '.join(STRATEGIES)}.", metavar="A,B")
    ] = _DEFAULT,
    detector: Annotated[
        Literal["garji", "jump-hmm", "svcj"],
        option("Strategies", "The model that finds jumps, for jump-timing."),
    ] = "garji",
    replacement: Annotated[
        Literal["recent", "median", "third"],
        option("Strategies", "How a jump is cut back, for jump-timing."),
    ] = "recent",
    model: Annotated[
        str, option("Strategies", f"The model behind {', '.join(_ON_A_MODEL)}.", metavar="NAME")
    ] = "regime-dcc",
    start: Annotated[
        str | None,
        option("Schedule", "The first date to trade on.", metavar="DATE", show_default="halfway"),
    ] = None,
    refit: Annotated[
        str,
        option("Schedule", "The periods between refits, or monthly, quarterly, yearly or never."),
    ] = "yearly",
    window: Annotated[
        int | None,
        option("Schedule", "How many of the latest periods to fit on.", show_default="all"),
    ] = None,
    rebalance: Annotated[int, option("Schedule", "The periods between trades.")] = 1,
    delay: Annotated[int, option("Schedule", "The periods from a signal to its trade.")] = 0,
    min_history: Annotated[
        int | None,
        option("Schedule", "How many returns an asset needs to be held.", show_default="a year"),
    ] = None,
    delisting_return: Annotated[
        float, option("Schedule", "The return on a position whose price stops, as in -0.3.")
    ] = 0.0,
    risk_aversion: Annotated[
        float, option("Investor", "Relative risk aversion; 1 is log utility.")
    ] = 5.0,
    target_volatility: Annotated[
        float | None, option("Investor", "The annual volatility to aim for, as in 0.1.")
    ] = None,
    target_return: Annotated[
        float | None, option("Investor", "The annual return to aim for, as in 0.08.")
    ] = None,
    minimum_variance: Annotated[
        bool, option("Investor", "Hold the least risky mix, and no cash.", "--minimum-variance")
    ] = False,
    max_leverage: options.MaxLeverage = 1.0,
    short_sales: options.ShortSales = False,
    risk_free: options.RiskFree = 0.0,
    risk_free_file: Annotated[
        Path | None,
        option("Investor", "A file of dated annual rates on cash, in percent.", metavar="FILE"),
    ] = None,
    cost: Annotated[
        float, option("Investor", "The cost as a share of the value traded, as in 0.001.")
    ] = 0.0,
    payback: options.Payback = 1.0,
    seed: options.Seed = 0,
    starts: options.Starts = 8,
    repeats: Annotated[int, option("Model", "Run with this many seeds, to show the spread.")] = 1,
    benchmark: Annotated[
        str | None, typer.Option(help="The strategy to compare with.", show_default="1/N")
    ] = None,
    drop_gaps: DropGaps = False,
    checkpoint: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Save progress here, and resume from it.")
    ] = None,
    as_json: options.Json = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write a report and the tables here.")
    ] = None,
) -> None:
    """What trading on the models would have earned, with no look-ahead."""
    with running() as cautions:
        from jaxregime.backtesting import cash, engine
        from jaxregime.data.calendar import periods_per_year
        from jaxregime.report import backtest_terminal
        from jaxregime.results.storage import make_folder

        annual = annual_log_rate(risk_free)
        if risk_free and risk_free_file:
            raise InputError("Give --risk-free or --risk-free-file, not both.")
        reading = warn_of(read())
        per_year = periods_per_year(reading.returns.index) or 1
        warn_of_unbuyable(reading.returns, per_year)
        if drop_gaps:
            rows, reading = len(reading.returns), without_gaps(reading)
            if len(reading.returns) < rows:
                lost = "The gains and losses of the periods with a gap"
                warn(f"{lost} are missing from the results.", DataWarning)
        returns, notes = reading.returns, list(reading.notes)

        source = context.get_parameter_source("strategies")
        if source and source.name == "DEFAULT" and returns.isna().to_numpy().any():
            strategies = _DEFAULT_WITH_GAPS
            notes.append(
                "The returns have gaps, on which the jump HMM is slow to refit, so "
                "minimum-variance was run in place of regimes. --strategies regimes runs that."
            )
        investor = {"max_leverage": max_leverage, "short_sales": short_sales}
        rule = _rule(target_volatility, target_return, minimum_variance, per_year, investor)
        jumps = {"detector": detector, "replacement": replacement}
        models = jumps, starts, model, payback
        chosen = _strategies(strategies, risk_aversion, investor, per_year, rule, *models)
        _check_heeded(context, chosen)
        if max_leverage != 1:
            notes += _always_invested(chosen)
        benchmark = benchmark and _spelled(benchmark)
        if benchmark not in (None, *chosen):
            raise InputError(f"--benchmark must be one of those run: {', '.join(chosen)}.")
        if risk_free_file is not None:
            annual = cash.read_annual_rates(risk_free_file, returns.index)
        if out is not None:
            make_folder(out)

        result = engine.backtest(
            returns,
            chosen,
            *options.schedule(start, refit),
            annual / per_year,
            cost,
            window=window,
            rebalance=rebalance,
            seed=seed,
            repeats=repeats,
            checkpoint=checkpoint,
            delay=delay,
            min_history=min_history,
            delisting_return=delisting_return,
        )
        if as_json:
            found = backtest_terminal.as_dict(result, benchmark, risk_aversion)
            print_json(found | {"notes": [*notes, *result.notes], "warnings": cautions})
        else:
            backtest_terminal.show_backtest(result, benchmark, risk_aversion, notes)
        if out is not None:
            from jaxregime.report.export import export_backtest

            judging = {"risk_aversion": risk_aversion, "benchmark": benchmark}
            told = {"notes": notes, "warnings": cautions, **provenance(context)}
            export_backtest(result, out, **judging, **told)
            page = out / "report.html"
            typer.echo(f"Wrote {page}, with the tables and the result beside it.", err=True)


def _rule(
    volatility: float | None, mean: float | None, least: bool, per_year: float, investor: dict
) -> "Rule | None":
    """The rule that the options ask for. None leaves the choice to the investor's risk aversion."""
    from jaxregime import rules
    from jaxregime.data.arguments import number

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
    names: str,
    risk_aversion: float,
    investor: dict,
    per_year: float,
    rule: "Rule | None",
    jumps: dict,
    starts: int,
    model: str,
    payback: float,
) -> dict[str, "Strategy"]:
    from jaxregime import rules, strategies
    from jaxregime.data.remarks import quoted
    from jaxregime.decisions.policy import MAX_HORIZON
    from jaxregime.estimators.by_name import named

    horizon = one_year(per_year, MAX_HORIZON)
    bellman = investor | {"risk_aversion": risk_aversion, "horizon": horizon, "starts": starts}
    cara = rule or rules.CARA(risk_aversion, short_sales=investor["short_sales"])
    rule = rule or rules.MeanVariance(risk_aversion, **investor)
    known = {
        "regimes": strategies.RegimeBellman(**bellman),
        "regimes-constrained": strategies.RegimeBellman(**bellman, means="constrained"),
        "regimes-shrunk": strategies.RegimeBellman(**bellman, means="shrunk"),
        "mmsg": strategies.RegimeGARCH(cara, starts=starts),
        "volatility-timing": strategies.VolatilityTiming(rule),
        "jump-timing": strategies.JumpTiming(rule, **jumps),
        "static": strategies.StaticMeanVariance(rule),
        "1/N": strategies.EqualWeight(),
    }
    least, short = rules.MinimumVariance, investor["short_sales"]
    each = least(short), rules.MinimumShortfall(short_sales=short), rules.RiskParity(), rule
    for name, own in zip(_ON_A_MODEL, each, strict=True):
        known[name] = strategies.FromForecast(named(model), own, payback=payback)
    chosen = {}
    for word in names.split(","):
        name = _spelled(word)
        if name not in STRATEGIES:
            raise InputError(f"--strategies takes {', '.join(STRATEGIES)}; not {quoted(word)}.")
        chosen |= (
            {name: known[name]} if name in known else strategies.shrinkage_benchmarks(**bellman)
        )
    return chosen


def _spelled(name: str) -> str:
    return name.strip().lower().replace("1/n", "1/N")


def _check_heeded(context: typer.Context, chosen: dict[str, "Strategy"]) -> None:
    for name, heeding in _HEEDED_BY.items():
        source = context.get_parameter_source(name)
        if source and source.name == "COMMANDLINE" and not any(s in chosen for s in heeding):
            raise InputError(
                f"--{name.replace('_', '-')} would change nothing, as it applies only to "
                f"{', '.join(heeding)}. Add one to --strategies, or leave the option out."
            )


def _always_invested(chosen: dict[str, "Strategy"]) -> list[str]:
    return [
        f"{name} is fully invested, whatever --max-leverage."
        for name, strategy in chosen.items()
        if not hasattr(getattr(strategy, "rule", strategy), "max_leverage")
    ]
