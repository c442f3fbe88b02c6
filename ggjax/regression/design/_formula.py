"""The text of a formula: its two sides, R's dotted names, and the columns that it reads."""

import re
from collections.abc import Collection

from ggjax.regression.design._bars import split_bars
from ggjax.regression.design._expression import MODULES, QUOTED, Expression
from ggjax.regression.design._table import folded
from ggjax.regression.design._terms import parse_terms

_DOTTED = re.compile(r"(?<![\w.])([^\W\d]\w*(?:\.\w+)+)(?=(\s*\(|\s*=(?!=))?)")


def split(formula: str) -> tuple[str, str]:
    """The text before and after the `~`."""
    if not isinstance(formula, str):
        raise TypeError(
            "the formula comes first and is text, such as 'Surv(time, event) ~ age', "
            f"not {type(formula).__name__}"
        )
    masked, depth = QUOTED.sub(lambda quoted: "_" * len(quoted[0]), formula), 0
    for position, character in enumerate(masked):
        depth += (character in "([{") - (character in ")]}")
        if character == "~" and depth == 0:
            return formula[:position].strip(), formula[position + 1 :].strip()
    if depth:
        raise ValueError(f"the brackets in the formula {formula!r} do not match")
    return "", formula.strip()


def quote_dotted(text: str, columns: Collection[object]) -> str:
    """Put backticks round R's names, such as `ph.ecog`, which Python would read as attributes."""
    if "." not in text:
        return text
    known = set(map(folded, columns))
    has_own_variables = re.search(r"\b(lambda|for)\b", text)

    def quote(match: re.Match[str]) -> str:
        parts, follows = match[1].split("."), (match[2] or "").strip()
        if follows == "=":
            return match[1]
        for count in range(len(parts) - (follows == "("), 0, -1):
            if folded(name := ".".join(parts[:count])) in known:
                return ".".join([f"`{name}`" if count > 1 else name, *parts[count:]])
        is_code = follows or has_own_variables or parts[0] in MODULES or "dt" in parts[1:]
        return match[1] if is_code else f"`{match[1]}`"  # so that an error gives the whole name

    pieces = QUOTED.split(text)
    pieces[::2] = [_DOTTED.sub(quote, piece) for piece in pieces[::2]]
    return "".join(pieces)


def columns_named(formula: str, available: Collection[object] = ()) -> list[str]:
    """The columns that a formula, with or without a response, reads by name."""
    left, right = split(quote_dotted(formula, available))
    expressions = [Expression.parse(left)] if left else []
    right, bars = split_bars(right)
    expressions += parse_terms(right).factors.values()
    expressions += [each for bar in bars for each in parse_terms(bar.effects).factors.values()]
    names = [name for each in expressions for name in each.columns(available)]
    return list(dict.fromkeys([*names, *(name for bar in bars for name in bar.columns)]))


def has_dot(formula: str) -> bool:
    """Whether a formula asks for all the other columns."""
    return parse_terms(split_bars(split(formula)[1])[0]).has_dot
