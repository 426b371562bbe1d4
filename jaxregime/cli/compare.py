"""`jaxregime compare`."""

from collections.abc import Callable
from typing import Annotated, Any

import typer

from jaxregime.cli.reading import reads_returns
from jaxregime.cli.running import Json, Seed, Shrinkage, Starts, print_json, running, warn_of


@reads_returns
def compare(
    read: Callable[[], Any],
    max_regimes: Annotated[
        int, typer.Option(help="Try from 1 to this many regimes.", rich_help_panel="Model")
    ] = 2,
    holdout: Annotated[
        float,
        typer.Option(
            help="The last share of the sample to score refits on; 0 skips that.",
            rich_help_panel="Model",
        ),
    ] = 0.2,
    shrinkage: Shrinkage = 3.0,
    starts: Starts = 8,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Whether regimes and jumps are needed at all, and how many regimes."""
    with running() as cautions:
        from jaxregime.data.remarks import counted
        from jaxregime.fitting import arguments, jump_hmm
        from jaxregime.fitting.compare import compare, compare_pairs
        from jaxregime.fitting.progress import progress
        from jaxregime.report.terminal import show_comparison

        arguments.whole_number("--max-regimes", max_regimes, 1, jump_hmm.MAX_REGIMES)
        arguments.number("--holdout", holdout, least=0, below=1)
        reading = warn_of(read())
        models = [(k, jumps) for k in range(1, max_regimes + 1) for jumps in (False, True)]
        fits = {}
        with progress("Comparing models", len(models) + 1) as report:
            for regimes, jumps in models:
                name = counted(regimes, "regime") + ", jumps" * jumps
                fits[name] = jump_hmm.fit_jump_hmm(
                    reading.returns, regimes, jumps, shrinkage, starts, seed
                )
                report(len(fits))
            table = compare(fits, holdout=holdout or None)
        pairs = compare_pairs(fits)
        if as_json:
            tables = {
                "models": table.reset_index().to_dict("records"),
                "tests": pairs.to_dict("records"),
            }
            print_json(tables | {"notes": reading.notes, "warnings": cautions})
        else:
            show_comparison(table, pairs, reading.notes)
