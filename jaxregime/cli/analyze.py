"""`jaxregime analyze`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from jaxregime.cli import options
from jaxregime.cli.options import annual_log_rate, one_year, option
from jaxregime.cli.reading import Read, reads_returns
from jaxregime.cli.repeating import provenance
from jaxregime.cli.running import print_json, running, warn_of, warn_of_unbuyable


@reads_returns
def analyze(
    context: typer.Context,
    read: Read,
    regimes: Annotated[int, option("Model", "The number of regimes.")] = 2,
    jumps: Annotated[bool, option("Model", "Whether markets can jump together.")] = True,
    shrinkage: options.Shrinkage = 3.0,
    starts: options.Starts = 8,
    seed: options.Seed = 0,
    risk_aversion: Annotated[
        float, option("Investor", "Relative risk aversion; 1 is log utility.")
    ] = 5.0,
    horizon: Annotated[
        int | None,
        option(
            "Investor", "The number of periods until wealth is judged.", show_default="one year"
        ),
    ] = None,
    risk_free: options.RiskFree = 0.0,
    max_leverage: options.MaxLeverage = 1.0,
    short_sales: options.ShortSales = False,
    as_json: options.Json = False,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write a one-page report, the tables and the fit here."),
    ] = None,
) -> None:
    """Which regime the markets are in, when they jumped together, and what to hold."""
    with running() as cautions:
        from jaxregime.data import arguments
        from jaxregime.data.calendar import periods_per_year
        from jaxregime.decisions import policy
        from jaxregime.estimators.jump_hmm import JumpHMM
        from jaxregime.numerics.padding import capacity
        from jaxregime.report import terminal
        from jaxregime.report.analysis import Analysis
        from jaxregime.results.progress import progress
        from jaxregime.results.storage import make_folder

        # Refuse a wrong argument now, rather than after the fit.
        arguments.whole_number("--regimes", regimes, 1, policy.MAX_REGIMES)
        arguments.number("--risk-aversion", risk_aversion, above=0)
        rate = annual_log_rate(risk_free)
        if horizon is not None:
            arguments.whole_number("--horizon", horizon, 1, policy.MAX_HORIZON)
        if max_leverage != math.inf:
            arguments.number("--max-leverage", max_leverage, above=0)

        reading = warn_of(read())
        per_year = periods_per_year(reading.returns.index) or 1
        warn_of_unbuyable(reading.returns, per_year)
        if out is not None:
            make_folder(out)
        estimator = JumpHMM(regimes, jumps, shrinkage, starts, seed)
        # Padded, so that tomorrow's file finds its programs compiled.
        fit = estimator.fit(reading.returns, pad_to=capacity(len(reading.returns)))
        with progress("Choosing weights", 2) as report:
            horizon = horizon or one_year(per_year, policy.MAX_HORIZON)
            investor = risk_aversion, horizon, rate / per_year, max_leverage
            plan = policy.allocate(fit, *investor, short_sales=short_sales)
            report(1)
            analysis = Analysis.of(fit, plan, per_year, reading.notes)

        if out is not None:
            from jaxregime.report.export import export_analysis  # brings matplotlib

            export_analysis(analysis, out, warnings=cautions, **provenance(context))
        if as_json:
            print_json(analysis.to_dict() | {"warnings": cautions})
        else:
            terminal.show_analysis(analysis)
        if out is not None:
            page = out / "report.html"
            typer.echo(f"Wrote {page}, with the tables and the fit beside it.", err=True)
