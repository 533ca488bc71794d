"""A factor's Python code, rewritten so that its names, calls and operators can be supplied."""

from __future__ import annotations

import ast
from collections.abc import Container, Iterator
from typing import Any

# Results of these, where they are not one value a row, summarise the training data.
_STATISTICS = {
    *("mean", "average", "median", "mode", "std", "var", "sem", "min", "max", "ptp", "sum"),
    *("quantile", "percentile", "count", "unique", "nunique", "value_counts"),
}
_OPERATORS = {
    ast.Add: "add",
    ast.Sub: "sub",
    ast.Mult: "mul",
    ast.Pow: "pow",
    ast.LShift: "lshift",
    ast.MatMult: "matmul",
    ast.BitXor: "xor",
    ast.BitOr: "or_",
}
_LOOKUPS = ("map", "isin", "replace")


def _inner(node: ast.AST) -> ast.AST | None:
    """Step inwards along ``d.x.shift(1)``: to ``d.x.shift``, then ``d.x``, then ``d``."""
    if isinstance(node, ast.Attribute | ast.Subscript):
        return node.value
    return (
        node.func if isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute) else None
    )


def chain(node: ast.AST) -> list[ast.AST]:
    """Return the links of such an expression, outermost first."""
    links = [node]
    while (inner := _inner(links[-1])) is not None:
        links.append(inner)
    return links


def names_in(node: ast.AST) -> Iterator[str]:
    """Yield every name that a piece of code mentions."""
    return (part.id for part in ast.walk(node) if isinstance(part, ast.Name))


def _hook(name: str, *args: Any) -> ast.Call:
    parts = [arg if isinstance(arg, ast.AST) else ast.Constant(arg) for arg in args]
    return ast.Call(ast.Name(name, ast.Load()), parts, [])  # type: ignore[arg-type]


class Expression(ast.NodeTransformer):
    """Compiled code that reads through aliases, and calls the hooks of ``Factor``.

    ``captured`` holds the source text of parts, such as ``d.x``, whose values are at hand.
    """

    def __init__(self, code: str, captured: Container[Any]) -> None:
        tree, self._captured = ast.parse(code.strip(), mode="eval"), captured
        #: Names read as values, and names called, by the alias that the code now uses.
        self.values: dict[str, Any] = {}
        self.calls: dict[str, str] = {}
        #: Names of tables that are looked up in, and so have no row of their own for each row.
        self.tables: set[str] = set()
        self._local = {node.arg for node in ast.walk(tree) if isinstance(node, ast.arg)} | {
            node.id
            for node in ast.walk(tree)
            if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
        }
        tree = ast.fix_missing_locations(self.visit(tree))
        self.is_bare = isinstance(tree.body, ast.Name)
        self.code = compile(tree, "<formula>", "eval")

    def _alias(self, name: Any) -> ast.Name:
        alias = f"_value_{len(self.values)}"
        self.values[alias] = name
        return ast.Name(alias, ast.Load())

    def visit(self, node: ast.AST) -> Any:
        if _inner(node) is not None and (source := ast.unparse(node)) in self._captured:
            return self._alias(source)
        return super().visit(node)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return node if node.id in self._local else self._alias(node.id)

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        if any(names_in(node.slice)):
            self.tables.update(map(ast.unparse, chain(node.value)))
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        function, args = node.func, node.args
        name = function.id if isinstance(function, ast.Name) else getattr(function, "attr", "")
        is_global = isinstance(function, ast.Name) and name not in self._local
        if is_global and name == "Q" and len(args) == 1 and isinstance(args[0], ast.Constant):
            return self._alias(args[0].value)
        if name in _LOOKUPS and args:
            self.tables.add(ast.unparse(args[-1]))
        if name in ("reindex", "get", "take") and isinstance(function, ast.Attribute):
            self.tables.add(ast.unparse(function.value))
        summarises = name.removeprefix("nan") in _STATISTICS
        summarises = summarises and not self._local.intersection(names_in(node))
        source = ast.unparse(node)
        if is_global:
            function = ast.Name(f"_function_{len(self.calls)}", ast.Load())
            self.calls[function.id] = name
        else:
            function = self.visit(function)
        call = _hook("_call", function, *map(self.visit, args))
        call.keywords = [self.visit(keyword) for keyword in node.keywords]
        return _hook("_statistic", source, call) if summarises else call

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        name = _OPERATORS.get(type(node.op))
        return node if name is None else _hook("_operator", name, node.left, node.right)

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        self.generic_visit(node)
        node.left = _hook("_compared", node.left)
        node.comparators = [_hook("_compared", part) for part in node.comparators]
        return _hook("_decided", node)
