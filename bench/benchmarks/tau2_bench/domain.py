"""What tau2-bench's domains share: a database that is cheap to copy, and three tools.

Published scores depend on what the tools accept, return and store, so all of that is as upstream
has it, down to the words of an error and to its known bugs.
"""

import ast
import operator
from collections.abc import Callable, Iterator
from copy import deepcopy
from typing import Annotated, Any, ClassVar

from bench.core.records import Json
from bench.solvers.tools import Function, ToolError, schema_of

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Pow: lambda base, power: float(base) ** power,  # As integers, 9**9**9 would never end.
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}


class Table:
    """Records by id. One that is fetched is a copy, so that all attempts can share the original."""

    def __init__(self, original: dict[str, Json], missing: str) -> None:
        self._original = original
        self._missing = missing
        self._copies: dict[str, Json] = {}

    def __contains__(self, key: str) -> bool:
        return key in self._copies or key in self._original

    def __getitem__(self, key: str) -> Json:
        if key not in self:
            raise ToolError(self._missing.format(key))
        if key not in self._copies:
            self._copies[key] = deepcopy(self._original[key])
        return self._copies[key]

    def __setitem__(self, key: str, record: Json) -> None:
        self._copies[key] = record

    def scan(self) -> Iterator[Json]:
        """Every record, to be read and not changed."""
        return iter({**self._original, **self._copies}.values())

    def changes(self) -> dict[str, Json]:
        return {key: copy for key, copy in self._copies.items() if copy != self._original.get(key)}


class Domain:
    """One conversation's copy of a company's database. Its public methods are the tools."""

    not_found: ClassVar[dict[str, str]]
    """For each table, the error for an id that is not in it."""

    def __init__(self, database: Json) -> None:
        self._tables = {name: Table(database[name], text) for name, text in self.not_found.items()}

    def calculate(
        self, expression: Annotated[str, "Numbers, + - * / and brackets, as in '(120 - 45) * 2'."]
    ) -> str:
        """Do arithmetic. The result is rounded to two decimals."""
        if set(expression) - set("0123456789+-*/(). "):
            raise ToolError("Invalid characters in expression")
        return str(round(float(_value(ast.parse(expression.strip(), mode="eval").body)), 2))

    def transfer_to_human_agents(
        self, summary: Annotated[str, "What the customer needs, in brief."]
    ) -> str:
        """Hand the customer over to a person. Use it only when they ask for one, or when the
        policy and the other tools leave you no way to help."""
        return "Transfer successful"


def tools_of(domain: Domain | type[Domain]) -> list[Function]:
    members = (getattr(domain, name) for name in dir(domain) if not name.startswith("_"))
    return list(filter(callable, members))


def schemas_of(kind: type[Domain]) -> list[Json]:
    return list(map(schema_of, tools_of(kind)))


def changes_in(domain: Domain) -> dict[str, Json]:
    """Each record that is no longer as it was, under `table/id`."""
    tables = domain._tables.items()
    return {f"{name}/{key}": new for name, table in tables for key, new in table.changes().items()}


def _value(node: ast.expr) -> Any:
    if isinstance(node, ast.Constant):
        return node.value
    if isinstance(node, ast.BinOp):
        return _OPERATORS[type(node.op)](_value(node.left), _value(node.right))
    if isinstance(node, ast.UnaryOp):
        return _OPERATORS[type(node.op)](_value(node.operand))
    raise ToolError("That is not an arithmetic expression.")
