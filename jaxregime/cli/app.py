"""The `jaxregime` command."""

from typing import Annotated

import typer

from jaxregime.cli.analyze import analyze
from jaxregime.cli.backtest import backtest
from jaxregime.cli.compare import compare
from jaxregime.cli.fit import fit
from jaxregime.cli.rebalance import rebalance
from jaxregime.cli.risk import risk
from jaxregime.cli.simulate import simulate

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
app.command()(risk)
app.command()(rebalance)
app.command()(analyze)
app.command()(fit)
app.command()(compare)
app.command()(backtest)
app.command()(simulate)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"jaxregime {version('jaxregime')}")
        raise typer.Exit


@app.callback()
def _main(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Risk, regimes and portfolio weights from a file of prices. Start with `risk`."""
