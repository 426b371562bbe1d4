"""Results as files."""

from pathlib import Path

import pandas as pd

from jaxregime.errors import InputError
from jaxregime.report.analysis import Analysis


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}.") from error


def write_analysis(analysis: Analysis, folder: Path) -> None:
    fit, names = analysis.fit, analysis.regimes.index
    by_date = [
        fit.filtered.set_axis("filtered " + names, axis=1),
        fit.smoothed.set_axis("smoothed " + names, axis=1),
        fit.jump_probability,
    ]
    write_csv(analysis.regimes, folder / "regimes.csv")
    write_csv(pd.concat(by_date, axis=1).rename_axis("date"), folder / "probabilities.csv")
    write_csv(fit.jump_size.rename_axis("date"), folder / "smoothed_jump_sizes.csv")
    write_csv(analysis.weights.rename_axis("asset"), folder / "weights.csv")
    fit.save(folder / "fit.npz")


def write_csv(table: pd.DataFrame, path: Path) -> None:
    try:
        table.rename(index=_inert, columns=_inert).to_csv(path, encoding="utf-8-sig")
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from error


def _inert(label: object) -> object:
    """A spreadsheet would run a name that starts like a formula; an apostrophe keeps it text."""
    is_formula = isinstance(label, str) and label.lstrip(" ").startswith(tuple("=+-@\t\r"))
    return f"'{label}" if is_formula else label
