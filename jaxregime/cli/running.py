"""What every command does around its work: the compilation cache, warnings and errors."""

import contextlib
import gc
import io
import json
import math
import os
import sys
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import typer

from jaxregime.cli.cache import cache_compilations as _cache_compilations
from jaxregime.errors import DataWarning, InputError, diverting_warnings, warn

if TYPE_CHECKING:
    import pandas as pd

    from jaxregime.data.read import Reading


@contextlib.contextmanager
def running(quick_compile: bool = True) -> Iterator[list[str]]:
    """Show warnings as plain lines, and bad input as one message with exit status 2.

    Yields the list that collects the warnings' sentences. Work that mostly runs, as sampling does,
    is better off without `quick_compile`.
    """
    sentences: list[str] = []

    def note(sentence: str) -> None:
        if sentence not in sentences:
            sentences.append(sentence)
            typer.echo(f"Warning: {sentence}", err=True)

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the terminal cannot spell
    compile_quickly(emitters=quick_compile)
    _cache_compilations()
    try:
        with diverting_warnings(note):
            yield sentences
    except InputError as error:
        typer.echo(f"Error: {error}", err=True)
        raise typer.Exit(2) from None


def warn_of(reading: "Reading") -> "Reading":
    """Pass a `Reading` through, raising its warnings."""
    for sentence in reading.warnings:
        warn(sentence, DataWarning)
    return reading


def warn_of_unbuyable(returns: "pd.DataFrame", per_year: float) -> None:
    from jaxregime.data.quality import volatility_indices

    for sentence in volatility_indices(returns, per_year):
        warn(sentence, DataWarning)


def print_json(result: Mapping[str, object]) -> None:
    """Strict JSON, in which a number that is not finite is null."""

    def strict(value: object) -> object:
        match value:
            case dict():
                return {str(key): strict(item) for key, item in value.items()}
            case list() | tuple():
                return [strict(item) for item in value]
            case float() if not math.isfinite(value):
                return None
        return value

    typer.echo(json.dumps(strict(result), indent=2))


def compile_quickly(emitters: bool = True) -> None:
    """Halve the compile time, for a tenth more run time. It acts only before JAX's first result."""
    from importlib.metadata import version

    # Importing and tracing make millions of lasting objects; rescanning them costs seconds.
    gc.set_threshold(1_000_000)
    # Later versions have dropped the flag, and abort on a flag that they do not know.
    if emitters and version("jaxlib").startswith("0.10."):
        os.environ.setdefault("XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false")
