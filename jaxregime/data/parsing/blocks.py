"""Series pasted side by side, each beside its own column of dates."""

import dataclasses
import re
from collections import Counter
from itertools import pairwise

import numpy as np
import pyarrow as pa

from jaxregime.data.fields import is_unnamed, role_of
from jaxregime.data.parsing.alignment import are_row_dates
from jaxregime.data.parsing.cells import Body, Grid
from jaxregime.data.parsing.date_patterns import NoDatesError, names_dates
from jaxregime.data.parsing.header import asset_above
from jaxregime.data.parsing.layout import Start, find_body, find_start
from jaxregime.data.parsing.numbers import is_number
from jaxregime.data.remarks import Remarks


def find_bodies(grid: Grid, date_column: str | None, remarks: Remarks) -> list[Body]:
    """One table for each block of columns that has its own dates."""
    start = find_start(grid, date_column)
    edges = _block_edges(grid, start, date_column)
    if len(edges) < 3:
        return [find_body(grid, start, remarks, dates_named=date_column is not None)]
    remarks.notes.append(f"Read {len(edges) - 1} blocks of columns, each on its own dates.")
    bodies, assets = [], []
    for left, right in pairwise(edges):
        lengths = np.clip(grid.lengths - left, 0, right - left)
        block = dataclasses.replace(grid, columns=grid.columns[left:right], lengths=lengths)
        try:
            start = find_start(block, None)
        except NoDatesError:
            remarks.warnings.append(f"Left out columns {left + 1} to {right}, which have no data.")
            continue
        bodies.append(find_body(block, start, remarks, dates_named=False))
        # A column before the dates may hold the ticker.
        unknown = "" if start.position and len(bodies[-1].labels) > 1 else f"block {len(bodies)}"
        assets.append(asset_above(block, start.first) or unknown)
    if not bodies:
        raise NoDatesError("No block of columns has both dates and numbers. Check the export.")
    uses = Counter(label for body in bodies for label in body.labels)
    return [_named(body, asset, uses) for body, asset in zip(bodies, assets, strict=True)]


def _block_edges(grid: Grid, start: Start, date_column: str | None) -> list[int]:
    """The first column of each block, and the end of the last."""
    above = (grid.row(row) for row in range(start.first - 1, -1, -1))
    # pandas numbers a name that it meets again: Date, Date.1.
    names = next((cells for cells in above if any(cells)), [""] * len(grid.columns))
    names = [re.sub(r"[ ._]*\d+$", "", name).lower() for name in names]
    probes = [grid.row(int(row)) for row in np.quantile(np.flatnonzero(start.dated), [0.5, 1])]
    probes = np.array([grid.row(start.first), *probes], object).T
    written = are_row_dates(pa.array(probes.ravel(), pa.string())).reshape(probes.shape)

    own = names[start.position]
    dated = [
        j
        for j, name in enumerate(names)
        if j == start.position
        or (name == own and names_dates(own))
        or (date_column is None and written[j].any())
    ]

    def has_values(left: int, right: int) -> bool:
        columns = (j for j in range(left, right) if j not in dated)
        return any(names[j] or any(map(is_number, probes[j])) for j in columns)

    def starts_block(j: int) -> bool:
        """A column such as "Settlement date" describes the rows that it stands in."""
        name, first, beside = names[j], names[dated[0]], "".join(names[j + 1 : j + 2])
        after_blank = not names[j - 1] and not any(probes[j - 1])
        under_ticker = not names_dates(first) and not beside
        shares_ticker = (_words(name) & _words(beside)) - _words(first)
        return bool(after_blank or under_ticker or shares_ticker or name == first != "")

    edges, lead = [0], dated[0]
    for j in filter(starts_block, dated[1:]):
        # Each block may have columns before its dates, as the first does.
        repeats = names[j - lead] == names[0] != "" or not has_values(dated[-1], len(names))
        edge = j - lead if repeats else j
        if has_values(edges[-1], edge) and has_values(edge, len(names)):
            edges.append(edge)
    return [*edges, len(names)]


def _words(name: str) -> set[str]:
    return set(re.findall(r"[^\W_]+", name))


def _named(body: Body, asset: str, uses: Counter[tuple[str, ...]]) -> Body:
    """The table with the asset's name over labels that do not say which asset they belong to."""
    names = [label[-1] for label in body.labels]
    is_shared = any(uses[label] > 1 for label in body.labels)
    if not asset or not (is_shared or any(role_of(name) or is_unnamed(name) for name in names)):
        return body
    if len(names) == 1 and not role_of(names[0]):
        return dataclasses.replace(body, labels=[(asset,)])
    return dataclasses.replace(body, labels=[(asset, name) for name in names])
