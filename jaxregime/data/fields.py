"""Which column of an open-high-low-close table stands for the asset."""

import re
from collections import defaultdict
from collections.abc import Sequence

from jaxregime.data.remarks import listed
from jaxregime.errors import InputError

# Names without case, spaces or punctuation. The first four can stand for an asset, best first.
_NAMES = {
    "adjusted": "adj(usted)?(close|closing|last)?(price)?|closeadj(usted)?|totalreturnindex",
    "close": "close(last|price)?|closing(price)?|last(price)?|pxlast|settle(ment)?(price)?|"
    "schluss(kurs)?|zuletzt|letzter|[uú]ltimo|cierre|dernier|cl[oô]ture|chiusura|fechamento|"
    "slot(koers)?|zamkni[eę]cie|slutkurs|st[aä]ngningskurs|[sş]imdi|终值|終値|收盘价?|종가",
    "price": "prices?|prc|nav|kurs|cours|precio|prezzo|pre[cç]o|цена",
    "return": "(log|simple|daily)?ret(urns?)?",
    "open": "(adj|px)?open(ing)?(price)?|erster|er[oö]ffnung(skurs)?|apertura|ouv(erture)?|"
    "abertura|otwarcie|始値|开盘价?|시가|откр",
    "high": "(adj|px)?high(price)?|hoch|m[aá]xim[oa]|(plus)?haut|massimo|najwy[zż]szy|高値|"
    "最高价?|고가|макс",
    "low": "(adj|px)?low(price)?|tief|m[ií]nim[oa]|(plus)?bas|najni[zż]szy|安値|最低价?|저가|мин",
    "volume": "(adj|px|total)?volumen?|vol|umsatz|st[uü]cke?|wolumen|turnover|openint(erest)?|"
    "sharestraded|marketcap|出来高|成交量|거래량|объ[её]м",
    "extra": "(pct|percent)?(change|chg)(pct|percent)?|var|dividends?|(stock)?splits?|capitalgains",
}
_PATTERNS = {role: re.compile(names) for role, names in _NAMES.items()}
_USABLE = ("adjusted", "close", "price", "return")
_WORD = r"(?:adj(?:usted)?[ ._]?)?close|adjusted|open|high|low|volume|price"
_AFFIXED = re.compile(rf"(?i)(?P<a>.+?)[ ._:-]+(?P<f>{_WORD})|(?P<g>{_WORD})[._:-]+(?P<b>.+)")


def role_of(name: str) -> str | None:
    plain = re.sub(r"\(.*\)|[\W_]", "", name.lower())
    return next((role for role, pattern in _PATTERNS.items() if pattern.fullmatch(plain)), None)


def split_labels(labels: Sequence[tuple[str, ...]]) -> list[tuple[str, str | None]]:
    """Each column's asset and field. A file of one asset leaves the asset's name empty."""
    # The level is chosen for the whole table, since a ticker may be called LOW or OPEN.
    depth = max(map(len, labels))
    known = [
        sum(role_of(label[level]) is not None for label in labels if len(label) == depth)
        for level in range(depth)
    ]
    level = known.index(max(known))
    pairs: list[tuple[str, str | None]] = []
    for label in labels:
        if len(label) == depth > 1 and max(known) > len(labels) / 3:
            pairs.append(("/".join(label[:level] + label[level + 1 :]), label[level]))
        elif len(label) == 1 and role_of(label[0]):
            pairs.append(("", label[0]))
        elif len(label) == 1 and (match := _AFFIXED.fullmatch(label[0])):
            pairs.append((match["a"] or match["b"], match["f"] or match["g"]))
        else:
            pairs.append(("/".join(label), None))
    return pairs


def asset_columns(pairs: Sequence[tuple[str, str | None]]) -> list[int]:
    """The positions of the columns to model: one for each asset, and never a volume."""
    groups: dict[str, list[int]] = defaultdict(list)
    for position, (asset, _) in enumerate(pairs):
        groups[asset].append(position)
    roles = [role_of(field) if field else None for _, field in pairs]
    bare = {roles[position] for position in groups.get("", [])}
    if {"high", "low"} <= bare and bare & {"open", *_USABLE}:
        # Beside a bar's columns, whatever else there is describes the same asset.
        groups = {"": groups[""]}
    chosen = []
    for asset, members in groups.items():
        usable = [position for position in members if roles[position] in _USABLE]
        rest = [position for position in members if roles[position] != "volume"]
        if usable:
            best = min((str(roles[position]) for position in usable), key=_USABLE.index)
            chosen += [position for position in usable if roles[position] == best]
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
