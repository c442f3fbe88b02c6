"""Python code over columns, with R's spellings: the columns that it reads and its label."""

import ast
import functools
import keyword
import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass

from ggjax.regression.design._table import folded

QUOTED = re.compile(r"""(`[^`]*`|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')""")
MODULES = frozenset({"np", "pd", "contr"})
_ALONE = "_column_alone_"

# Names that a column hides: the first kind by its exact name, the second in any letter case.
_CLASSES = {"Treatment", "Sum", "Poly", "Helmert", "Diff", "int", "float", "str", "bool"}
_CONSTANTS = {"TRUE", "FALSE", "NA", "Inf", "pi"}

_R_NAME = re.compile(
    r"(?<![\w.])(?:(?:[ai]s\.\w+|frailty\.(?:gamma|gaussian|t))(?=\s*\()|include\.lowest(?=\s*=))"
)
_R_SYNTAX = (
    (re.compile(r"\^"), "**"),
    (re.compile(r"%in%"), " in "),
    (re.compile(r"%%"), "%"),
    (re.compile(r"%/%"), "//"),
    (re.compile(r"!(?!=)"), " not "),
    (re.compile(r",\s*na\.rm\s*=\s*\w+"), ""),  # rows with gaps are dropped beforehand
)


@dataclass(frozen=True, eq=False)
class Expression:
    """`names` maps identifiers in `node` to the names as written, which are never parsed.

    Without `r_syntax` the code is plain Python, as in fits stored before R's spellings were read.
    """

    node: ast.expr
    names: dict[str, str]
    r_syntax: bool = True

    @classmethod
    def column(cls, name: str) -> "Expression":
        return cls(ast.Name(_ALONE, ast.Load()), {_ALONE: name})

    @classmethod
    def parse(cls, text: str, r_syntax: bool = True) -> "Expression":
        pieces, names = QUOTED.split(text.strip()), {}
        for i in range(1, len(pieces), 2):
            if pieces[i].startswith("`"):
                names[f"_column_{i}_"], pieces[i] = pieces[i][1:-1], f" _column_{i}_ "
        for i in range(0, len(pieces), 2):
            # Python normalises identifiers, so that the micro sign in a name would become a mu.
            names |= {unicodedata.normalize("NFKC", w): w for w in re.findall(r"\w+", pieces[i])}
            names |= {name.replace(".", "_"): name for name in _R_NAME.findall(pieces[i])}
            code = _R_NAME.sub(lambda name: name[0].replace(".", "_"), pieces[i])
            for pattern, replacement in _R_SYNTAX if r_syntax else ():
                code = pattern.sub(replacement, code)
            pieces[i] = " ".join(code.splitlines())
        try:
            node = (r_syntax and _with_loose_logic(pieces)) or _parsed(pieces)
        except (SyntaxError, ValueError):
            raise ValueError(
                f"cannot read {text.strip()!r} in the formula; check its brackets, and put a "
                "column's name between backticks if it has spaces or punctuation, or is a Python "
                "keyword"
            ) from None
        return cls(node, names, r_syntax)

    def part(self, node: ast.expr) -> "Expression":
        return Expression(node, self.names, self.r_syntax)

    @functools.cached_property
    def name(self) -> str | None:
        """The column's name, if the expression is nothing else."""
        if isinstance(self.node, ast.Name) and self.node.id not in _CONSTANTS:
            return self.written(self.node.id)
        return None

    @functools.cached_property
    def text(self) -> str:
        """The code with its names as written, for messages."""
        return re.sub(r"\w+", lambda word: self.written(word[0]), ast.unparse(self.node))

    @functools.cached_property
    def label(self) -> str:
        """The code in one standard spelling, which names coefficients."""

        def spell(word: re.Match[str]) -> str:
            name = self.written(word[0])
            if word[0] == _ALONE:
                return name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"
            if re.fullmatch(r"_column_\d+_", word[0]):
                normal = unicodedata.normalize("NFKC", name)
                return normal if normal != name and name.isidentifier() else f"`{name}`"
            return name if "." in name else word[0]

        return re.sub(r"\w+", spell, ast.unparse(self.node))

    def written(self, identifier: str) -> str:
        return self.names.get(identifier, identifier)

    @functools.cached_property
    def nodes(self) -> list[ast.AST]:
        return list(ast.walk(self.node))

    @functools.cached_property
    def bound(self) -> set[str]:
        """The variables of its lambdas and comprehensions."""
        names = (n for n in self.nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store))
        return {n.id for n in names} | {n.arg for n in self.nodes if isinstance(n, ast.arg)}

    @functools.cached_property
    def calls(self) -> list[str]:
        called = (node.func for node in self.nodes if isinstance(node, ast.Call))
        return [f.id for f in called if isinstance(f, ast.Name) and f.id not in self.bound]

    @functools.cached_property
    def variables(self) -> list[str]:
        """The identifiers of its columns and constants, from left to right."""
        called = {node.func for node in self.nodes if isinstance(node, ast.Call)}
        names = [n for n in self.nodes if isinstance(n, ast.Name) and n not in called]
        names.sort(key=lambda name: getattr(name, "col_offset", 0))
        return list(dict.fromkeys(name.id for name in names if name.id not in self.bound))

    @functools.cached_property
    def _reserved(self) -> set[str]:
        """Identifiers that, where they stand, need not be columns."""
        places: list[tuple[ast.expr, Collection[str]]] = []
        for node in self.nodes:
            if isinstance(node, ast.Attribute):
                places.append((node.value, MODULES))
            elif isinstance(node, ast.keyword):
                places.append((node.value, ("T", "F")))
            elif isinstance(node, ast.Compare) and isinstance(node.ops[0], ast.Eq | ast.NotEq):
                places.append((node.comparators[0], ("T", "F")))
        found = {n.id for n, known in places if isinstance(n, ast.Name) and n.id in known}
        return found | _CLASSES

    def column_variables(self, available: Collection[object]) -> dict[str, str]:
        """Each identifier that is a column, with its name. `np` is one only if `available`."""

        def is_column(identifier: str) -> bool:
            if identifier in _CONSTANTS:
                return folded(identifier) in map(folded, available)
            return identifier not in self._reserved or identifier in available

        return {v: self.written(v) for v in self.variables if self.name or is_column(v)}

    def columns(self, available: Collection[object] = ()) -> list[str]:
        return list(dict.fromkeys(self.column_variables(available).values()))


def _parsed(pieces: list[str]) -> ast.expr:
    return ast.parse("".join(pieces).strip(), mode="eval").body


def _with_loose_logic(pieces: list[str]) -> ast.expr | None:
    """Parse `a == 1 & b == 2` as R does, with the comparisons first. None leaves it to Python."""
    code = " ".join(pieces[::2])
    if not re.search(r"[&|]", code) or re.search(r"\b(and|or)\b", code):
        return None
    loose = list(pieces)
    loose[::2] = [re.sub(r"\|+", " or ", re.sub(r"&+", " and ", piece)) for piece in pieces[::2]]
    node = _parsed(loose)
    for compared in (each for each in ast.walk(node) if isinstance(each, ast.Compare)):
        if all(isinstance(side, ast.Constant) for side in (compared.left, *compared.comparators)):
            return None  # a test of bits, as in flags & 4 == 4
    restored: ast.expr = _AsOperators().visit(node)
    return restored


class _AsOperators(ast.NodeTransformer):
    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        return joined([self.visit(value) for value in node.values], node.op)


def joined(values: list[ast.expr], word: ast.boolop) -> ast.expr:
    """The values with `&` between them for `and`, or `|` for `or`."""
    operator = ast.BitAnd() if isinstance(word, ast.And) else ast.BitOr()
    return functools.reduce(lambda left, right: ast.BinOp(left, operator, right), values)
