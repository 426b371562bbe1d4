"""`jaxregime compare`."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jaxregime.catalog import CATALOG, RIVALS
from jaxregime.cli.options import Json, Seed, Shrinkage, Starts, check_destination, option, schedule
from jaxregime.cli.reading import DropGaps, Read, reads_returns, without_gaps
from jaxregime.cli.running import print_json, running, warn_of
from jaxregime.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from jaxregime.evaluation.league import League
    from jaxregime.evaluation.race import Race

Outcome = tuple[dict, Callable[[], None]]
"""The result for JSON, and a function that shows it instead."""

_LEAGUE = "regime-dcc", "riskmetrics", "historical", "filtered-historical"
_MODELS = (
    f"Comma-separated, from {', '.join(CATALOG)}. Default: {', '.join(RIVALS)}; or with "
    f"--out-of-sample, {', '.join(_LEAGUE)}."
)


@reads_returns
def compare(
    read: Read,
    max_regimes: Annotated[int, option("Model", "Try from 1 to this many regimes.")] = 2,
    holdout: Annotated[
        float,
        option(
            "Model", "Refit without this last share of the sample, and score there; 0 skips it."
        ),
    ] = 0.2,
    race: Annotated[
        bool, option("Race", "Race jumps against rival models, on tail dependence.", "--race")
    ] = False,
    models: Annotated[str | None, option("Race", _MODELS, metavar="NAMES")] = None,
    draws: Annotated[
        int | None, option("Race", "Periods to simulate per model. Default: 500,000.")
    ] = None,
    plot: Annotated[
        Path | None, option("Race", "Write the figure: .png, .svg or .pdf.", metavar="FILE")
    ] = None,
    out_of_sample: Annotated[
        bool,
        option("Out of sample", "Rank --models by their forecasts of risk.", "--out-of-sample"),
    ] = False,
    start: Annotated[
        str | None,
        option("Out of sample", "The first date to forecast.", metavar="DATE", show_default="half"),
    ] = None,
    refit: Annotated[
        str,
        option(
            "Out of sample",
            "The periods between refits, or monthly, quarterly, yearly or never.",
            metavar="EVERY",
        ),
    ] = "yearly",
    weights: Annotated[
        str | None,
        option(
            "Out of sample",
            "The portfolio's weights, as in A=0.6,B=0.4.",
            metavar="LIST|FILE",
            show_default="equal",
        ),
    ] = None,
    drop_gaps: DropGaps = False,
    shrinkage: Shrinkage = 3.0,
    starts: Starts = 8,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Whether regimes and jumps are needed, and which model forecasts risk best."""
    race = race or (models is not None and not out_of_sample)
    usual = _LEAGUE if out_of_sample else RIVALS * race
    names = [name.strip() for name in models.split(",")] if models is not None else usual
    sampling = any(name in CATALOG and CATALOG[name].bayesian for name in names)
    with running(quick_compile=not sampling) as cautions:
        from jaxregime.data import arguments
        from jaxregime.estimators import jump_hmm

        arguments.whole_number("--max-regimes", max_regimes, 1, jump_hmm.MAX_REGIMES)
        arguments.number("--holdout", holdout, least=0, below=1)
        if names and (max_regimes, shrinkage, starts) != (2, 3.0, 8):
            raise InputError(
                "Each model is fitted with its defaults, so leave out --max-regimes, --shrinkage "
                "and --starts. For other settings, call jaxregime.race or jaxregime.walk_forward."
            )
        if out_of_sample and (race or (draws, holdout) != (None, 0.2)):
            raise InputError("--out-of-sample takes no --race, --draws or --holdout.")
        if not out_of_sample and (start, refit, weights) != (None, "yearly", None):
            raise InputError("--start, --refit and --weights need --out-of-sample.")
        if not names and (draws, plot) != (None, None):
            raise InputError("--draws and --plot belong to the race. Add --race.")
        _check_figure(plot)
        reading = warn_of(read())
        reading = without_gaps(reading) if drop_gaps else reading
        returns, notes = reading.returns, list(reading.notes)
        if out_of_sample:
            found, show = _league(
                returns, notes, names, schedule(start, refit), weights, plot, seed
            )
        elif race:
            found, show = _race(returns, notes, names, draws, plot, holdout or None, seed)
        else:
            settings = shrinkage, starts, seed
            found, show = _regimes(returns, notes, max_regimes, holdout or None, settings)
        if as_json:
            print_json(found | {"notes": notes, "warnings": cautions})
        else:
            show()


def _regimes(
    returns: "pd.DataFrame",
    notes: list[str],
    most: int,
    holdout: float | None,
    settings: tuple[float, int, int],
) -> Outcome:
    from jaxregime.data.remarks import counted
    from jaxregime.estimators.jump_hmm import fit_jump_hmm
    from jaxregime.evaluation.compare import compare, compare_pairs
    from jaxregime.report.terminal import show_comparison
    from jaxregime.report.wording import records
    from jaxregime.results.progress import progress

    models = [(k, jumps) for k in range(1, most + 1) for jumps in (False, True)]
    fits = {}
    with progress("Comparing models", len(models) + 1) as report:
        for regimes, jumps in models:
            name = counted(regimes, "regime") + ", jumps" * jumps
            fits[name] = fit_jump_hmm(returns, regimes, jumps, *settings)
            report(len(fits))
        table = compare(fits, holdout=holdout)
    pairs = compare_pairs(fits)
    found = {"models": records(table), "tests": pairs.to_dict("records")}
    return found, lambda: show_comparison(table, pairs, notes)


def _race(
    returns: "pd.DataFrame",
    notes: list[str],
    names: Sequence[str],
    draws: int | None,
    plot: Path | None,
    holdout: float | None,
    seed: int,
) -> Outcome:
    from jaxregime.evaluation.race import race
    from jaxregime.report.wording import records

    settings = {} if draws is None else {"draws": draws}
    result = race(returns, names, holdout=holdout, seed=seed, **settings)
    found = {
        "models": records(result.table),
        "exceedance_correlation": records(result.exceedance_correlation),
        "quantile_dependence": records(result.quantile_dependence),
    }
    return found, _drawn(result, plot, notes)


def _league(
    returns: "pd.DataFrame",
    notes: list[str],
    names: Sequence[str],
    when: tuple[int | str | None, int | str | None],
    weights: str | None,
    plot: Path | None,
    seed: int,
) -> Outcome:
    from jaxregime.data.book import as_positions, by_asset
    from jaxregime.evaluation.walk_forward import walk_forward
    from jaxregime.report.wording import records

    held, assets = None, returns.columns
    if weights is not None:
        amounts = by_asset(as_positions("weights", weights, assets), assets)[0]
        held = amounts / (abs(amounts).sum() or 1)
        notes.append("The weights were scaled so that their sizes add up to 1.")
    league = walk_forward(returns, names, *when, held, seed=seed)
    found = {name: records(table) for name, table in league.summary().tables.items()}
    return found, _drawn(league, plot, notes)


def _drawn(result: "Race | League", plot: Path | None, notes: list[str]) -> Callable[[], None]:
    """Write any figure, and give the function that shows the result."""
    from jaxregime.report.files import writing
    from jaxregime.results.summary import printable

    if plot is not None:
        import matplotlib

        matplotlib.use("agg")
        with writing(plot):
            result.plot().savefig(plot.expanduser(), dpi=150)
    return lambda: typer.echo("\n".join([result.summary(), *map(printable, notes)]))


def _check_figure(path: Path | None) -> None:
    """Refuse a wrong path before the fits, which take minutes."""
    if path is not None and path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot must end in .png, .svg or .pdf, but is {path}.")
    check_destination(path)
