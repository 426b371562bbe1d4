"""Which column of an open-high-low-close table stands for the asset."""

import functools
import re
from collections import defaultdict
from collections.abc import Sequence

from jaxregime.data.remarks import listed
from jaxregime.errors import InputError

# Names without case, spaces or punctuation.
_NAMES = {
    "reinvested": "tot(al)?ret(urn)?index((gross|net)dvds)?",
    "adjusted": "adj(usted)?(close|closing|last)?(price|prc)?|(close|price|prc)adj(usted)?",
    "close": "(trade)?close(last|price)?|closing(price)?|last(price)?|pxlast|"
    "(px)?settle(ment)?(price)?|trdprc1|trpriceclose|priceclose|(dly|mth)close|prcc[dm]|"
    "schluss(kurs)?|zuletzt|letzter|[uú]ltimo|cierre|dernier|cl[oô]ture|chiusura|fechamento|"
    "slot(koers)?|zamkni[eę]cie|slutkurs|st[aä]ngningskurs|[sş]imdi|终值|終値|收盘价?|종가",
    "price": "prices?|(dly|mth)?prc|pxmid|obsvalue|nav|fundnetassetval|"
    "kurs|cours|precio|prezzo|pre[cç]o|цена",
    "total": "(dly|mth)?ret|(daily|monthly|1d)?tot(al)?ret(urns?)?(1d)?|trt1m|"
    "daytodaytotreturn(gross|net)dvds|holdingperiodreturn",
    "return": "(log|simple|daily|weekly|monthly)?ret(urns?)?|(dly|mth)?retx",
    "open": "(adj|px|trade)?open(ing)?(price)?|erster|er[oö]ffnung(skurs)?|apertura|ouv(erture)?|"
    "abertura|otwarcie|始値|开盘价?|시가|откр",
    "high": "(adj|px|trade)?high(price)?|hoch|m[aá]xim[oa]|(plus)?haut|massimo|najwy[zż]szy|高値|"
    "最高价?|고가|макс",
    "low": "(adj|px|trade)?low(price)?|tief|m[ií]nim[oa]|(plus)?bas|najni[zż]szy|"
    "安値|最低价?|저가|мин",
    "volume": "(adj|px|total|trade)?volumen?|vol|umsatz|st[uü]cke?|wolumen|turnover|"
    "openint(erest)?|sharestraded|shrout|(cur)?m(arke|k)tcap|出来高|成交量|거래량|объ[её]м",
    "extra": "(pct|percent)?(change|chg)(pct|percent)?|var|dividends?|(stock)?splits?|"
    "capitalgains|px(bid|ask)|(bid|ask)price|bidlo|askhi|cfac(pr|shr)|[ve]wret[dx]|sprtrn",
}
_PATTERNS = {role: re.compile(names) for role, names in _NAMES.items()}
PRICES = ("reinvested", "adjusted", "close", "price")
RETURNS = ("total", "return")
"""The roles that can stand for an asset, with the best of each kind first."""

_WORD = (
    r"(?:adj(?:usted)?[ ._]?)?close|adjusted|open|high|low|volume|price|px_[a-z]+|"
    r"(?:(?:log|simple|total)[ ._]?)?ret(?:urns?)?"
)
_AFFIXED = re.compile(rf"(?i)(?P<a>.+?)[ ._:-]+(?P<f>{_WORD})|(?P<g>{_WORD})[._:-]+(?P<b>.+)")


@functools.lru_cache(1024)
def role_of(name: str) -> str | None:
    plain = re.sub(r"\(.*\)|[\W_]", "", name.lower())
    return next((role for role, pattern in _PATTERNS.items() if pattern.fullmatch(plain)), None)


def is_unnamed(name: str) -> bool:
    """Whether it is the name that the reader gives a column with no header."""
    return bool(re.fullmatch(r"column \d+", name))


def is_database_price(name: str) -> bool:
    """Whether it is CRSP's name for a price, which is unadjusted and may carry a sign."""
    return name.lower() in ("prc", "dlyprc", "mthprc")


def split_labels(labels: Sequence[tuple[str, ...]]) -> list[tuple[str, str | None]]:
    """Each column's asset and field. A file of one asset leaves the asset's name empty."""
    # The level is chosen for the whole table, since a ticker may be called LOW or OPEN.
    depth = max(map(len, labels))
    roles = [[role_of(label[i]) for label in labels if len(label) == depth] for i in range(depth)]
    known = [sum(map(bool, level)) for level in roles]
    level = max(range(depth), key=lambda i: (known[i], any(role in PRICES for role in roles[i])))
    # A close under each of two assets shows that the names beside it are fields too.
    is_field = known[level] > len(labels) / 3 or roles[level].count("close") > 1
    pairs: list[tuple[str, str | None]] = []
    for label in labels:
        if len(label) == depth > 1 and is_field:
            pairs.append(("/".join(label[:level] + label[level + 1 :]), label[level]))
        elif len(label) == 1 and role_of(label[0]):
            pairs.append(("", label[0]))
        elif len(label) == 1 and (match := _AFFIXED.fullmatch(label[0])):
            pairs.append((match["a"] or match["b"], match["f"] or match["g"]))
        else:
            pairs.append(("/".join(label), None))
    return pairs


def asset_columns(pairs: Sequence[tuple[str, str | None]], best: Sequence[str]) -> list[int]:
    """The positions of the columns to model: for each asset, those in the first role of `best`."""
    groups: dict[str, list[int]] = defaultdict(list)
    for position, (asset, _) in enumerate(pairs):
        groups[asset].append(position)
    roles = [role_of(field) if field else None for _, field in pairs]
    bare = {roles[position] for position in groups.get("", [])}
    is_bar = {"high", "low"} <= bare and bare & {"open", *best}
    if is_bar or (bare and _are_one_vendors([field or asset for asset, field in pairs])):
        # Beside a bar or a vendor's own field names, all else describes the same asset.
        groups = {"": groups[""]}
    chosen = []
    for asset, members in groups.items():
        usable = [position for position in members if roles[position] in best]
        rest = [position for position in members if roles[position] != "volume"]
        if usable:
            role = min((str(roles[position]) for position in usable), key=best.index)
            chosen += [position for position in usable if roles[position] == role]
        elif {"open", "high", "low"} <= {roles[position] for position in members} or (
            asset and len(rest) > 1 and all(pairs[p][1] and not roles[p] for p in rest)
        ):
            raise InputError(
                f"None of {listed(pairs[position][1] for position in members)} is known as a "
                "closing price. Choose the column with columns= (--columns)."
            )
        else:
            chosen += rest
    return sorted(chosen)


def _are_one_vendors(names: Sequence[str]) -> bool:
    """Whether they are the fields of a research database, a statistical office or a terminal."""
    if any(map(is_database_price, names)):
        return any(role_of(name) in RETURNS for name in names)
    if "PX_LAST" in names:
        return all(role_of(name) or re.fullmatch(r"\w+_[A-Z\d]+", name) for name in names)
    return "OBS_VALUE" in names
