"""`jaxregime compare`."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxregime.cli.options import check_destination, option
from jaxregime.cli.reading import DropGaps, reads_returns, without_gaps
from jaxregime.cli.running import Json, Seed, Shrinkage, Starts, print_json, running, warn_of
from jaxregime.errors import InputError

Outcome = tuple[dict[str, Any], Callable[[], None]]
"""The result for JSON, and a function that shows it instead."""

_MODELS = (
    "Which to race, with commas between: jump-hmm, hmm, jumps, ccc, dcc, adcc, factor-copula, "
    "factor-copula-equal, factor-sv. Default: jump-hmm, ccc, adcc, factor-copula, factor-sv."
)


@reads_returns
def compare(
    read: Callable[[], Any],
    max_regimes: Annotated[int, option("Model", "Try from 1 to this many regimes.")] = 2,
    holdout: Annotated[
        float, option("Model", "The last share of the sample to score refits on; 0 skips that.")
    ] = 0.2,
    race: Annotated[
        bool, option("Race", "Race jumps against rival models, on tail dependence.", "--race")
    ] = False,
    models: Annotated[str | None, option("Race", _MODELS, metavar="NAMES")] = None,
    draws: Annotated[
        int | None, option("Race", "Periods to simulate a model. Default: 500,000.")
    ] = None,
    plot: Annotated[
        Path | None, option("Race", "Write the figure: .png, .svg or .pdf.", metavar="FILE")
    ] = None,
    drop_gaps: DropGaps = False,
    shrinkage: Shrinkage = 3.0,
    starts: Starts = 8,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Whether regimes and jumps are needed at all, and whether rival models do as well."""
    race = race or models is not None
    with running(quick_compile=not race or "factor-sv" not in (models or "factor-sv")) as cautions:
        from jaxregime.fitting import arguments, jump_hmm

        arguments.whole_number("--max-regimes", max_regimes, 1, jump_hmm.MAX_REGIMES)
        arguments.number("--holdout", holdout, least=0, below=1)
        if race and (max_regimes, shrinkage, starts) != (2, 3.0, 8):
            raise InputError(
                "The race fits each model with its defaults, so leave out --max-regimes, "
                "--shrinkage and --starts. For other settings, pass fits to jaxregime.race."
            )
        if not race and (draws, plot) != (None, None):
            raise InputError("--draws and --plot belong to the race. Add --race.")
        _check_figure(plot)
        reading = warn_of(read())
        reading = without_gaps(reading) if drop_gaps else reading
        returns, notes = reading.returns, list(reading.notes)
        if race:
            found, show = _race(returns, notes, models, draws, plot, holdout or None, seed)
        else:
            settings = shrinkage, starts, seed
            found, show = _regimes(returns, notes, max_regimes, holdout or None, settings)
        if as_json:
            print_json(found | {"notes": notes, "warnings": cautions})
        else:
            show()


def _regimes(
    returns: Any, notes: list[str], most: int, holdout: float | None, settings: tuple[Any, ...]
) -> Outcome:
    from jaxregime.data.remarks import counted
    from jaxregime.fitting.compare import compare, compare_pairs
    from jaxregime.fitting.jump_hmm import fit_jump_hmm
    from jaxregime.fitting.progress import progress
    from jaxregime.report.terminal import show_comparison

    models = [(k, jumps) for k in range(1, most + 1) for jumps in (False, True)]
    fits = {}
    with progress("Comparing models", len(models) + 1) as report:
        for regimes, jumps in models:
            name = counted(regimes, "regime") + ", jumps" * jumps
            fits[name] = fit_jump_hmm(returns, regimes, jumps, *settings)
            report(len(fits))
        table = compare(fits, holdout=holdout)
    pairs = compare_pairs(fits)
    found = {"models": _records(table), "tests": pairs.to_dict("records")}
    return found, lambda: show_comparison(table, pairs, notes)


def _race(
    returns: Any,
    notes: list[str],
    models: str | None,
    draws: int | None,
    plot: Path | None,
    holdout: float | None,
    seed: int,
) -> Outcome:
    from jaxregime.fitting.race import race
    from jaxregime.fitting.summary import printable
    from jaxregime.report.files import writing

    names = None if models is None else [name.strip() for name in models.split(",")]
    given: dict[str, Any] = {"models": names, "draws": draws}
    settings = {name: value for name, value in given.items() if value is not None}
    result = race(returns, holdout=holdout, seed=seed, **settings)
    if plot is not None:
        import matplotlib

        matplotlib.use("agg")
        with writing(plot):
            result.plot().savefig(plot.expanduser(), dpi=150)
    found = {
        "models": _records(result.table),
        "exceedance_correlation": _records(result.exceedance_correlation),
        "quantile_dependence": _records(result.quantile_dependence),
    }
    return found, lambda: typer.echo("\n".join([result.summary(), *map(printable, notes)]))


def _check_figure(path: Path | None) -> None:
    """Before the fits, which take minutes."""
    if path is not None and path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot must end in .png, .svg or .pdf, but is {path}.")
    check_destination(path)


def _records(table: Any) -> list[dict[str, Any]]:
    return table.reset_index().to_dict("records")
