"""An expression's syntax tree, rewritten to call the hooks of `_evaluation`."""

import ast
import functools
from types import CodeType
from typing import Any, TypeGuard

import numpy as np

from ggjax.regression.design._expression import Expression, joined
from ggjax.regression.design._functions import ROW_WISE
from ggjax.regression.design._transforms import TRANSFORMS

_COMPARISONS = {ast.Eq: "eq", ast.NotEq: "ne", ast.Lt: "lt", ast.LtE: "le"}
_COMPARISONS |= {ast.Gt: "gt", ast.GtE: "ge"}
_ARITHMETIC = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "truediv"}
_ARITHMETIC |= {ast.BitAnd: "and_", ast.BitOr: "or_"}
_SCOPES = ast.Lambda | ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp


def function_key(name: str) -> str:
    """A function's name in the scope, where a column may have its own."""
    return f"_function_{name}"


@functools.lru_cache(512)
def compiled(expression: Expression) -> CodeType:
    tree = ast.parse(ast.unparse(expression.node), mode="eval")  # a copy, which is changed in place
    return compile(ast.fix_missing_locations(_Hooked(expression).visit(tree)), "<formula>", "eval")


@functools.lru_cache(512)
def is_row_wise(expression: Expression) -> bool:
    """Whether it plainly cannot read other rows, once its transforms have their bases."""
    trusted = {n.func for n in expression.nodes if isinstance(n, ast.Call) and _is_trusted(n.func)}
    for node in expression.nodes:
        if isinstance(node, ast.Call) and node.func not in trusted:
            return False
        if isinstance(node, ast.Attribute) and node not in trusted:
            return False
        if isinstance(node, ast.Subscript | ast.MatMult | ast.Invert | ast.Starred | _SCOPES):
            return False
        if isinstance(node, ast.Compare) and isinstance(node.ops[0], ast.In | ast.NotIn):
            return False
    return True


def _is_trusted(function: ast.expr) -> bool:
    if isinstance(function, ast.Name):
        return function.id in ROW_WISE or function.id in TRANSFORMS
    ufunc = getattr(np, function.attr, None) if _is_of_numpy(function) else None
    return isinstance(ufunc, np.ufunc) and ufunc.signature is None


def _is_of_numpy(node: ast.expr) -> TypeGuard[ast.Attribute]:
    return isinstance(node, ast.Attribute) and getattr(node.value, "id", None) == "np"


def _hook(name: str, *arguments: ast.expr | str) -> ast.expr:
    nodes = [ast.Constant(each) if isinstance(each, str) else each for each in arguments]
    return ast.Call(ast.Name(f"_hook_{name}", ast.Load()), nodes, [])


class _Hooked(ast.NodeTransformer):
    def __init__(self, expression: Expression) -> None:
        self._expression = expression
        self._nested = False  # in a lambda or a comprehension, whose values are not columns

    @property
    def _on_columns(self) -> bool:
        return self._expression.r_syntax and not self._nested

    def visit(self, node: Any) -> Any:
        if isinstance(node, _SCOPES):
            outer, self._nested = self._nested, True
            self.generic_visit(node)
            self._nested = outer
            return node
        if not isinstance(node, ast.Call | ast.Attribute | ast.Subscript):
            return super().visit(node)
        part = self._expression.part(node)
        may_reduce = not self._nested and part.columns() and not is_row_wise(part)
        label, function = part.label, getattr(node, "func", None)
        name = getattr(function, "attr", None) or getattr(function, "id", "")
        rewritten = super().visit(node)
        if not may_reduce:
            return rewritten
        later = ast.Lambda(ast.arguments([], [], None, [], [], None, []), rewritten)
        return _hook("remembered", label, name, later)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        label, function = self._expression.part(node).label, node.func
        of_numpy = _is_of_numpy(function)
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        if isinstance(function, ast.Name) and function.id in self._expression.calls:
            node.func = ast.Name(function_key(function.id), ast.Load())
            if function.id in TRANSFORMS:
                node.func = _hook("transform", label, function.id)
            elif function.id in ("as_numeric", "as_integer"):
                node.args = [_hook("numbered", argument) for argument in node.args]
            return node
        node.func = super().visit(function)
        if isinstance(function, ast.Attribute) and self._on_columns and not node.keywords:
            operands = node.args if of_numpy else [function.value, *node.args]
            name = {"equal": "eq", "not_equal": "ne"}.get(function.attr, function.attr)
            if len(operands) == 2 and name == "isin":
                return _hook("is_in", *operands)
            if len(operands) == 2 and name in _COMPARISONS.values():
                return _hook("compare", name, *operands)
            if len(operands) > 1 and name in ("map", "replace") and not of_numpy:
                return _hook("recode", name, *operands)
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.expr:
        node.value = self.visit(node.value)
        if node.attr == "dt":
            node.value = _hook("dated", node.value)
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        self.generic_visit(node)
        if not self._on_columns:
            name = _COMPARISONS.get(type(node.ops[0]))
            if self._expression.r_syntax and len(node.ops) == 1 and name in ("eq", "ne"):
                return _hook("compare_cells", name, node.left, node.comparators[0])
            return node
        tests = []
        sides = [node.left, *node.comparators]
        for test, left, right in zip(node.ops, sides, sides[1:], strict=False):
            if type(test) in _COMPARISONS:
                tests.append(_hook("compare", _COMPARISONS[type(test)], left, right))
            elif isinstance(test, ast.In | ast.NotIn):
                inside = _hook("is_in", left, right)
                tests.append(inside if isinstance(test, ast.In) else _hook("negate", inside))
            else:
                raise ValueError("'is' does not compare rows; write == or !=")
        return joined(tests, ast.And())

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        if self._on_columns and type(node.op) in _ARITHMETIC:
            return _hook("arithmetic", _ARITHMETIC[type(node.op)], node.left, node.right)
        return node

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        self.generic_visit(node)
        if not self._on_columns:
            return node
        return joined([_hook("negate", _hook("negate", value)) for value in node.values], node.op)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        self.generic_visit(node)
        if self._on_columns and isinstance(node.op, ast.Not):
            return _hook("negate", node.operand)
        if self._on_columns and isinstance(node.op, ast.Invert):
            return _hook("invert", node.operand)
        if self._on_columns and isinstance(node.op, ast.USub):
            return _hook("minus", node.operand)
        return node
