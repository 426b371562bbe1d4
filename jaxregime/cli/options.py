"""How the commands declare their options."""

from typing import Any, Literal

import typer

Panel = Literal["Model", "Race", "Strategies", "Schedule", "Investor", "Reading the file"]


def option(panel: Panel, help: str, *flags: str, **more: Any) -> Any:
    """An option that `--help` lists under `panel`."""
    return typer.Option(*flags, help=help, rich_help_panel=panel, **more)
