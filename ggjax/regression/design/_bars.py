"""lme4's group terms, such as `(1 + x | centre)`, taken out of a formula's right side."""

import ast
import re
from collections.abc import Iterator
from typing import NamedTuple

from ggjax.regression.design._expression import QUOTED, Expression
from ggjax.regression.design._terms import is_offset, parse_terms

_AS_FACTOR = ("C", "factor", "as_factor")


class Bar(NamedTuple):
    """`effects` is a right side, whose coefficients vary over the combinations of `columns`."""

    effects: str
    columns: tuple[str, ...]
    correlated: bool = True

    def __str__(self) -> str:
        return f"({self.effects} {'|' if self.correlated else '||'} {':'.join(self.columns)})"


def split_bars(right: str) -> tuple[str, list[Bar]]:
    """The ordinary terms, and one `Bar` for each grouping: `(1 | a/b)` gives two."""
    masked = QUOTED.sub(lambda quoted: "_" * len(quoted[0]), right)
    if "|" not in masked:
        return right, []
    kept, bars = "", []
    for start, stop in _summands(masked):
        if re.fullmatch(r"\s*\+?\s*", masked[start:stop]):
            continue
        marks = list(_bar_marks(masked[start:stop]))
        if not marks:
            kept += right[start:stop]
            continue
        whole = re.fullmatch(r"\s*\+?\s*\((.*)\)\s*", masked[start:stop], re.S)
        if not whole or len(marks) > 1 or marks[0][2] != 1 or not _is_balanced(whole[1]):
            raise ValueError(
                f"cannot read {right[start:stop].strip(' +')!r} in the formula: a group term has "
                "one '|', stands in brackets of its own and is added to the others, as in "
                "x + (1 | centre). A logical 'or' goes inside I()"
            )
        own, (before, after, _) = right[start:stop], marks[0]
        effects, groups = own[whole.start(1) : before].strip(), own[after : whole.end(1)].strip()
        bars += _read(effects, groups, after - before == 1, own.strip(" +"))
    return (kept.strip().removeprefix("+").strip() or "1", bars) if bars else (right, [])


def _summands(masked: str) -> Iterator[tuple[int, int]]:
    """Each with its sign."""
    depth, start = 0, 0
    for position, character in enumerate(masked):
        depth += (character in "([{") - (character in ")]}")
        if character in "+-" and depth == 0 and position:
            yield start, position
            start = position
    yield start, len(masked)


def _bar_marks(masked: str) -> Iterator[tuple[int, int, int]]:
    """The ends and the depth of each `|` or `||` that is not inside code."""
    in_code: list[bool] = []
    for token in re.finditer(r"[\w\])]?\s*[(\[{]|[)\]}]|\|\|?", masked):
        if token[0][0] in ")]" or token[0] == "}":
            del in_code[-1:]
        if token[0][-1] in "([{":
            in_code.append(token[0].strip() != "(")
        elif token[0][0] == "|" and not any(in_code):
            yield *token.span(), len(in_code)


def _is_balanced(masked: str) -> bool:
    depth = 0
    for character in masked:
        if (depth := depth + (character == "(") - (character == ")")) < 0:
            return False
    return True


def _read(effects: str, groups: str, correlated: bool, written: str) -> list[Bar]:
    if not (effects and groups):
        raise ValueError(f"{written} needs effects before its '|' and a column after it")
    varying, grouping = parse_terms(effects), parse_terms(groups)
    if varying.has_dot or grouping.has_dot:
        raise ValueError(f"a group term cannot hold '.'; name the columns in {written}")
    if any(map(is_offset, varying.factors.values())):
        raise ValueError(f"an offset cannot vary by group; move it out of {written}")
    if not varying.terms:
        raise ValueError(f"{written} has no effects; write 1 for an intercept")
    if not any(grouping.terms):
        raise ValueError(f"{written} names no column of groups after its '|'")
    columns = {key: _column(factor, written) for key, factor in grouping.factors.items()}
    return [
        Bar(effects, tuple(dict.fromkeys(columns[key] for key in term)), correlated)
        for term in grouping.terms
        if term
    ]


def _column(factor: Expression, written: str) -> str:
    node = factor.node
    if isinstance(node, ast.Call) and getattr(node.func, "id", "") in _AS_FACTOR and node.args:
        factor = factor.part(node.args[0])
    if factor.name is None:
        raise ValueError(
            f"the groups of {written} must be columns, joined by ':' or '/'; add {factor.text!r} "
            "to the data as a column"
        )
    return factor.name
