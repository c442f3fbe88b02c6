"""The right side of a formula, as terms that multiply factors together.

Each column or expression is swapped for a symbol before the operators are read. So formulaic, which
expands all but plain sums, never sees a column's name.
"""

import ast
import functools
import re
from collections.abc import Iterator
from typing import NamedTuple

from ggjax.regression.design import _formulaic
from ggjax.regression.design._expression import QUOTED, Expression
from ggjax.regression.design._messages import first_line
from ggjax.regression.design._slips import Slip, find_slips
from ggjax.regression.design._table import folded

_TOKEN = re.compile(r"`[^`]*`|%\w*%|[\w.]+|\S")
_SUFFIX = re.compile(r"\s*\(|\[|\.[^\W\d]\w*")
_NUMBER = re.compile(r"\d*\.?\d+\.?")
_ACCESSOR = re.compile(r"\w+\.(dt|cat|str)\.[\w.]+")
_ITEM = r"(?:v\d+|[01.])"
_PLAIN_SUM = re.compile(rf"(?:- )?{_ITEM}(?: [-+] {_ITEM})*")


class Block(NamedTuple):
    """Columns of a design: the products of some factors, each perhaps without its first level."""

    factors: tuple[tuple[str, bool], ...]
    scale: float = 1


class Terms(NamedTuple):
    """`terms` hold keys of `factors`, and the intercept is the empty one.

    `skeleton` is the formula in `symbols`, or None for a plain sum. `removed` are the columns that
    it names and does not use.
    """

    factors: dict[str, Expression]
    terms: list[tuple[str, ...]]
    skeleton: str | None
    symbols: dict[str, str]
    has_dot: bool
    removed: list[str]
    slips: list[Slip]

    def blocks(self, spanning: frozenset[str]) -> list[Block]:
        """The blocks of a design of full rank, given the factors whose columns sum to 1."""
        if self.skeleton is None:
            blocks, spanned = [], False
            for term in self.terms:
                blocks.append(Block(tuple((key, spanned and key in spanning) for key in term)))
                spanned = spanned or not term or term[0] in spanning
            return blocks
        kinds = tuple((symbol, key in spanning) for symbol, key in self.symbols.items())
        return [
            Block(tuple((self.symbols[symbol], reduced) for symbol, reduced in factors), scale)
            for factors, scale in _full_rank_blocks(self.skeleton, kinds)
        ]


@functools.lru_cache(128)
def parse_terms(right: str, others: tuple[str, ...] = (), r_syntax: bool = True) -> Terms:
    """Read a right side, in which `.` stands for the columns `others`."""
    found: dict[tuple[str, ...], tuple[str, Expression]] = {}

    def symbol(factor: Expression) -> str:
        identity = (factor.name,) if factor.name is not None else (factor.label, *factor.columns())
        return found.setdefault(identity, (f"v{len(found)}", factor))[0]

    tokens = [each if isinstance(each, str) else symbol(each) for each in _tokens(right, r_syntax)]
    labels = {symbol: factor.label for symbol, factor in found.values()}
    named = [factor.name for _, factor in found.values() if factor.name is not None]
    dot = [symbol(Expression.column(name)) for name in _spelt(others, named) if "." in tokens]
    slips = find_slips(tokens, labels)
    if _PLAIN_SUM.fullmatch(" ".join(tokens)):
        skeleton, terms = None, _sum(tokens, dot)
    else:
        everything = f"({' + '.join(dot) or 1})"
        skeleton = " ".join(everything if token == "." else token for token in tokens)
        terms = _expanded(skeleton, right, slips)
    factors = dict(found.values())
    keys = _keys({symbol: factors[symbol] for term in terms for symbol in term})
    used = {key: factors[symbol] for symbol, key in keys.items()}
    kept = {factor.name for factor in used.values()}
    removed = [name for name in named if name not in kept]
    keyed = [tuple(keys[symbol] for symbol in term) for term in terms]
    return Terms(used, keyed, skeleton, keys, "." in tokens, removed, slips)


def _tokens(right: str, r_syntax: bool) -> Iterator[str | Expression]:
    """The operators and numbers as text, and everything else as expressions."""
    masked = QUOTED.sub(lambda q: q[0][0] + "_" * (len(q[0]) - 2) + q[0][0], right)
    end = 0
    while token := _TOKEN.search(masked, end):
        start, end = token.span()
        word = right[start:end]
        if word == "{":
            end = _closing(masked, start)
            yield Expression.parse(right[start + 1 : end - 1], r_syntax)
        elif word in "\"'`":
            raise ValueError(
                f"cannot read {right!r} in the formula: a column's name goes between two "
                "backticks, and other quoted text inside a function such as I()"
            )
        elif word == "." or _NUMBER.fullmatch(word) or not re.match(r"[\w.`]", word):
            yield word
        else:
            while suffix := _SUFFIX.match(masked, end):
                end = _closing(masked, suffix.end() - 1) if suffix[0][-1] in "([" else suffix.end()
            if end > token.end() or _ACCESSOR.fullmatch(word):
                yield Expression.parse(right[start:end], r_syntax)
            else:
                yield Expression.column(word.strip("`"))


def _closing(masked: str, opening: int) -> int:
    depth = 0
    for position in range(opening, len(masked)):
        depth += (masked[position] in "([{") - (masked[position] in ")]}")
        if depth == 0:
            return position + 1
    raise ValueError("the brackets in the formula do not match")


def _spelt(others: tuple[str, ...], named: list[str]) -> list[str]:
    """`others` as the formula spells them, so that `. - Age` takes out the column `age`."""
    inexact = {folded(name): name for name in named if name not in others}
    return [inexact.get(folded(name), name) for name in others]


def _sum(tokens: list[str], dot: list[str]) -> list[tuple[str, ...]]:
    signed = tokens if tokens[0] == "-" else ["+", *tokens]
    terms: dict[tuple[str, ...], None] = {(): None}
    for sign, item in zip(signed[::2], signed[1::2], strict=True):
        members = dot if item == "." else [item]
        for term in [()] if item in "01" else [(symbol,) for symbol in members]:
            if (sign == "+") != (item == "0"):
                terms[term] = None
            else:
                terms.pop(term, None)
    return sorted(terms, key=len)


def _expanded(skeleton: str, right: str, slips: list[Slip]) -> list[tuple[str, ...]]:
    try:
        terms = _formulaic.expanded(skeleton)
    except ValueError as failure:
        if ": :" in skeleton:
            cause = "leave out the name of R's package, and the '::' after it"
        elif slips:
            cause = f"arithmetic and comparisons go inside I(), as in I({slips[0].code})"
        elif re.search(r"v\d+ v\d+", skeleton):
            cause = "put an operator between terms, and backticks round a name that has spaces"
        else:
            cause = re.sub(r"`v\d+`", "a term", first_line(failure))
        raise ValueError(f"cannot read {right!r} in the formula: {cause}") from None
    if terms is None:
        raise ValueError(f"cannot read {right!r} in the formula: it has an extra '~' or a '|'")
    return [tuple(factor for factor in term if factor.startswith("v")) for term in terms]


@functools.lru_cache(128)
def _full_rank_blocks(skeleton: str, kinds: tuple[tuple[str, bool], ...]) -> list[Block]:
    return [Block(*each) for each in _formulaic.full_rank_products(skeleton, dict(kinds))]


def _keys(factors: dict[str, Expression]) -> dict[str, str]:
    """A distinct name for each factor. A column called `log(x)` gives way to that expression."""
    keys: dict[str, str] = {}
    taken = set()
    for symbol, factor in sorted(factors.items(), key=lambda item: item[1].name is not None):
        key = factor.label if factor.name is None else factor.name
        while key in taken:
            key = f"`{key}`"
        taken.add(key)
        keys[symbol] = key
    return {symbol: keys[symbol] for symbol in factors}


def is_offset(factor: Expression) -> bool:
    return isinstance(factor.node, ast.Call) and factor.label.startswith("offset(")
