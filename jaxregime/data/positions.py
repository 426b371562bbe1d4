"""Positions as people give them: typed in a line, or in a broker's export."""

import dataclasses
import re
from collections.abc import Collection, Hashable, Sequence
from pathlib import Path
from typing import Literal

import numpy as np
import pyarrow as pa

from jaxregime.data.columns import errors_naming
from jaxregime.data.parsing.cells import PADDING, Grid, check_calculated
from jaxregime.data.parsing.files import open_grids
from jaxregime.data.parsing.numbers import is_missing, is_number, parse_numbers, survey
from jaxregime.data.remarks import Remarks, counted, listed, quoted
from jaxregime.errors import InputError

Unit = Literal["money", "weights", "quantities"]

# Each role's headings, best first, in lower case with only their letters and any percent sign.
_NAMES = (
    "symbol|ticker(symbol)?|(instrument|security|stock|asset)(symbol|ticker|code)|symbolcusip",
    "asset|instrument|financialinstrument|security|code|ric|isin|stock|holding|position|fund",
    "(asset|security|instrument|investment|fund)?name|description|product",
)
_AMOUNTS: dict[Unit, tuple[str, ...]] = {
    "money": (
        "(market|mkt|position)?val(ue)?(in)?base(currency|ccy)?|base(market)?value",
        "(mktval)?(market|mkt|current|position|total|net)val(ue)?|mv|marktwert|kurswert",
        "value|money|(net)?exposure|notional|amount|dollars|wert|usd|eur|gbp",
    ),
    "quantities": (
        "(qty)?(quantity|qty)|(numberof|noof)?(shares|units)(held)?|anzahl|stück",
        "pos(ition)?",
    ),
    "weights": (
        "%?(portfolio|target)?(weight(s|ing)?|allocation)(%|pct|percent)?",
        "(%|pct|percent)(of)?(account|acct|portfolio|nav|netassets|total).*",
    ),
}
_CURRENCIES = "usd|eur|gbp|jpy|chf|cad|aud|nzd|cny|hkd|sgd|sek|nok|dkk|inr|brl|mxn|zar|krw"
_CASH = re.compile(rf"(?i).*\b(cash|money market|sweep)\b.*|{_CURRENCIES}|pending activity")
_TOTAL = re.compile(r"(?i)((account|grand|portfolio|net) |sub-?)?totals?\b.*|.* total|summe|sum")
_SCALES = {"k": 1e3, "m": 1e6, "%": 0.01}
_HEADER_ROWS = 60


@dataclasses.dataclass(frozen=True)
class Positions:
    lots: Sequence[tuple[Hashable, float]]
    """Each lot's name and amount. A name may come more than once."""
    unit: Unit | None = None
    """What the amounts measure, or None if the positions do not say."""
    notes: Sequence[str] = ()


def is_cash(name: object) -> bool:
    return bool(_CASH.fullmatch(str(name).strip()))


def read_positions(
    source: str | Path, assets: Collection[Hashable], wanted: Unit | None = None
) -> Positions:
    """Positions from "A=120000,B=-40k", or from a file. `wanted` picks among a file's columns. A
    row that is labelled like a total is skipped, unless one of the `assets` has that name."""
    path = Path(source).expanduser()
    if isinstance(source, str) and "=" in source and not (len(source) < 256 and path.is_file()):
        return parse_positions(source)
    remarks = Remarks()
    with errors_naming(path):
        for grid in open_grids(path, remarks):
            if found := _from_grid(grid, {str(asset).casefold() for asset in assets}, wanted):
                return dataclasses.replace(found, notes=[*remarks.notes, *found.notes])
        raise InputError(
            "No table of holdings was found. It needs a column headed Symbol or Asset, and one "
            "headed Market Value, Quantity or Weight."
        )


def parse_positions(text: str) -> Positions:
    """Pairs such as "A=120,000, B=-40k" or "A=60%". A name may hold "=", as EUR=X does."""
    amount = r"[-+]?\$?[-+]?(?:[1-9]\d{0,2}(?:,\d{3})+|[\d_]*)\.?\d*(?:[eE][-+]?\d+)?"
    pair = re.compile(rf"\s*([^,;]+?)\s*=\s*({amount})\s*([kKmM%]?)\s*(?:[,;]\s*|$)")
    lots, signs, position = [], set(), 0
    while position < len(text) or not lots:
        found = pair.match(text, position)
        try:
            number = float(re.sub("[,$]", "", found[2])) if found else np.nan
        except ValueError:
            number = np.nan
        if found is None or not np.isfinite(number):
            raise InputError(
                f"Cannot read {quoted(text[position:])}. Write NAME=AMOUNT with commas between, as "
                "in AAPL=120000,GE=-40000."
            )
        lots.append((found[1], number * _SCALES.get(found[3].lower(), 1)))
        signs.add(found[3] == "%")
        position = found.end()
    if len(signs) > 1:
        raise InputError(f"{quoted(text)} mixes percentages with amounts. Use one or the other.")
    return Positions(lots, "weights" if signs.pop() else None)


def _from_grid(grid: Grid, assets: set[str], wanted: Unit | None) -> Positions | None:
    rows = [[cell.strip(PADDING) for cell in grid.row(i)] for i in range(len(grid.lines))]

    def without_totals(name: int) -> list[list[str]]:
        labels = ((row[name] or next(filter(None, row), "")).casefold() for row in rows)
        totals = (_TOTAL.fullmatch(label) and label not in assets for label in labels)
        return [[""] * len(row) if total else row for row, total in zip(rows, totals, strict=True)]

    for top, row in enumerate(rows[:_HEADER_ROWS]):
        headings = [re.sub(r"[\W\d_](?<!%)", "", cell.casefold()) for cell in row]
        amounts: dict[Unit, int | None] = {
            unit: _column(headings, forms) for unit, forms in _AMOUNTS.items()
        }
        name = _column([h * (i not in amounts.values()) for i, h in enumerate(headings)], _NAMES)
        name = 0 if name is None and len(row) == 2 and 0 not in amounts.values() else name
        units: list[Unit] = [unit for unit, column in amounts.items() if column is not None]
        if name is None or not units:
            continue
        if wanted is not None and wanted not in units:
            raise InputError(
                f"It has no column of {wanted}, but one of {units[0]}: "
                f"{quoted(row[amounts[units[0]] or 0])}. Leave out --value and --quantities."
            )
        unit = wanted or units[0]
        return _table(grid, without_totals(name), top, headings, name, amounts, unit)
    # Two bare columns need no heading, or may have any.
    body = [i for i, row in enumerate(without_totals(0)) if any(row)]
    if body and len(grid.columns) == 2:
        body = body[not is_number(rows[body[0]][1]) :]
        if body and all(is_number(rows[i][1]) for i in body):
            values, percent = _numbers(grid, rows, body, 1, "amount")
            lots = [(rows[i][0], x / 100**percent) for i, x in zip(body, values, strict=True)]
            note = f"Read {counted(len(lots), 'position')} from two columns with no known heading."
            return Positions(lots, "weights" if percent else None, [note])
    return None


def _column(headings: Sequence[str], forms: Sequence[str]) -> int | None:
    each = (re.compile(rf"(?:{form})(?:in)?(?:{_CURRENCIES})?") for form in forms)
    return next(
        (i for form in each for i, text in enumerate(headings) if form.fullmatch(text)), None
    )


def _table(
    grid: Grid,
    rows: list[list[str]],
    top: int,
    headings: list[str],
    name: int,
    amounts: dict[Unit, int | None],
    unit: Unit,
) -> Positions:
    column = amounts[unit] or 0
    check_calculated([grid.columns[column]])
    body, cash, heading = [], [], rows[top][column]
    for i, row in enumerate(rows[top + 1 :], top + 1):
        label = row[name] or next(filter(None, row), "")
        has = {each: at is not None and not is_missing(row[at]) for each, at in amounts.items()}
        # Footnotes and the headings of later pages hold no position.
        if not any(has.values()) or row == rows[top]:
            continue
        if not row[name] and is_number(label):
            continue
        if not row[name] and any(map(is_cash, row)):
            row[name] = "cash"
        if unit == "quantities" and not has[unit] and is_cash(row[name]) and has["money"]:
            cash.append(i)
        elif not row[name] or not has[unit]:
            lacking = rows[top][name] if has[unit] else heading
            raise InputError(f"Line {grid.lines[i]} has no {quoted(lacking)}. Fill it in.")
        else:
            body.append(i)
    if not body:
        raise InputError(f"There are no positions under {quoted(heading)}.")
    values, percent = _numbers(grid, rows, body, column, heading)
    in_percent = "%" in heading or "pct" in headings[column] or "percent" in headings[column]
    if percent and unit != "weights":
        raise InputError(f"{quoted(heading)} is in percent. If it holds weights, head it Weight.")
    if unit == "weights" and (percent or in_percent or abs(values.sum() - 100) < 5):
        values, percent = values / 100, True
    if (side := _column(headings, ("side|longshort|ls|direction",))) is not None:
        short = [rows[i][side].casefold() in ("short", "s", "sell", "sold") for i in body]
        values = np.where(short, -np.abs(values), values)
    if (place := _column(headings, ("(local|trading)?(currency|ccy|curr)(primary)?",))) is not None:
        currencies = dict.fromkeys(rows[i][place] for i in body if rows[i][place])
        converted = re.search(f"base|{_CURRENCIES}", headings[column])
        if len(currencies) > 1 and unit != "weights" and not converted:
            raise InputError(
                f"Its positions are in {listed(currencies)}, which cannot be added up. Give them "
                "in one currency, in a column headed Value in Base."
            )
    lots = [(rows[i][name], value) for i, value in zip(body, values.tolist(), strict=True)]
    if cash:
        lots += [("cash", x) for x in _numbers(grid, rows, cash, amounts["money"] or 0, "cash")[0]]
    how = f"{quoted(heading)}, as {unit}" + " in percent" * percent
    notes = [f"Read {counted(len(lots), 'position')} from the column {how}."]
    if unit == "money" and amounts["quantities"] is not None:
        notes.append("If those values are old, --quantities prices the book at the last close.")
    return Positions(lots, unit, notes)


def _numbers(
    grid: Grid, rows: list[list[str]], body: list[int], column: int, heading: str
) -> tuple[np.ndarray, bool]:
    def cells(column: int) -> pa.Array:
        return pa.array([rows[i][column] for i in body], pa.string())

    marks = (survey(cells(each)).mark for each in (column, *range(len(grid.columns))))
    # Beside commas, 1,000 is a thousand. Beside semicolons it may be one.
    mark = next(filter(None, marks), None if grid.separator == ";" else ".")
    try:
        return parse_numbers(cells(column), survey(cells(column)), mark, heading, grid.lines[body])
    except InputError as error:
        # The reader's options are for the file of prices.
        cure = " Write the amounts with no separator of thousands, and one decimal mark."
        raise InputError(
            re.sub(r" (Use|Correct it, or set) decimal=.*", cure, str(error))
        ) from None
