"""The grammar of generic constraints: text to a syntax tree.

condition  = comparison, joined by `and` and then by `or`
comparison = sum [ ( "<=" | ">=" | "==" | "<" | ">" ) sum ]
sum        = product { ( "+" | "-" ) product }
product    = operand { ( "*" | "/" ) operand }
operand    = { "+" | "-" } ( number | "@" name | call | "(" condition ")" )
call       = name "(" argument { "," argument } ")", an argument being [ name "=" ] condition
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

from forebay import ceilings

_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    r"|(?P<name>@?[^\W\d]\w*)|(?P<symbol><=|>=|==|[-+*/(),<>=])|(?P<other>\S))"
)
COMPARISONS = ("<=", ">=", "==", "<", ">")
_LEVELS = (("or",), ("and",), COMPARISONS, ("+", "-"), ("*", "/"))


class ExpressionError(ValueError):
    """An expression breaks the grammar or the rules of linearity."""

    def __init__(self, problem: str, fix: str = "Correct the expression") -> None:
        super().__init__(problem)
        self.fix = fix


@dataclass(frozen=True)
class Identifier:
    text: str


@dataclass(frozen=True)
class Call:
    name: str
    arguments: tuple[Tree, ...]
    keywords: tuple[tuple[str, Tree], ...]


@dataclass(frozen=True)
class Operation:
    """Operands joined left to right by operators of one precedence; flat, so sums may be long."""

    first: Tree
    rest: tuple[tuple[str, Tree], ...]


Tree: TypeAlias = "float | Identifier | Call | Operation"


class _Parser:
    def __init__(self, text: str) -> None:
        self.tokens = [
            (match.lastgroup or "", match[match.lastgroup or 0], match.start(match.lastgroup or 0))
            for match in _TOKEN.finditer(text.rstrip())
        ]
        self.tokens += [("end", "", len(text))] * 2
        self.at = 0
        self.depth = 0

    def peek(self, ahead: int = 0) -> str:
        return self.tokens[self.at + ahead][1]

    def take(self) -> str:
        self.at += 1
        return self.peek(-1)

    def unexpected(self, wanted: str) -> ExpressionError:
        _, text, offset = self.tokens[self.at]
        found = f"'{text[:40]}'" if text else "the end"
        return ExpressionError(f"expected {wanted} at character {offset + 1}, but found {found}")

    def expect(self, symbol: str) -> None:
        if self.peek() != symbol:
            raise self.unexpected(f"'{symbol}'")
        self.take()

    def expression(self) -> Tree:
        self.depth += 1
        if self.depth > ceilings.EXPRESSION_DEPTH:
            problem = f"it nests deeper than the limit of {ceilings.EXPRESSION_DEPTH} levels"
            raise ExpressionError(problem, "Split it with named expressions")
        operands, operators = [self.operand()], []
        while any(self.peek() in level for level in _LEVELS):
            operators.append(self.take())
            operands.append(self.operand())
        self.depth -= 1
        for level in reversed(_LEVELS):
            operands, operators = _join(operands, operators, level)
        return operands[0]

    def operand(self) -> Tree:
        negative = False
        while self.peek() in ("+", "-"):
            negative ^= self.take() == "-"
        kind = self.tokens[self.at][0]
        tree: Tree
        if kind == "number":
            tree = float(self.take())
        elif kind == "name":
            name = self.take()
            tree = Identifier(name[1:]) if name.startswith("@") else self.call(name)
        elif self.peek() == "(":
            self.take()
            tree = self.expression()
            self.expect(")")
        else:
            raise self.unexpected("a number, a variable or an @name")
        return Operation(-1.0, (("*", tree),)) if negative else tree

    def call(self, name: str) -> Call:
        self.expect("(")
        arguments, keywords = [], []
        # A choice takes twice the stack of a parenthesis to evaluate.
        self.depth += name == "if"
        while True:
            if self.peek() and self.peek(1) == "=":
                keyword = self.take()
                self.take()
                keywords.append((keyword, self.expression()))
            else:
                arguments.append(self.expression())
            if self.peek() != ",":
                break
            self.take()
        self.expect(")")
        self.depth -= name == "if"
        return Call(name, tuple(arguments), tuple(keywords))


def _join(
    operands: list[Tree], operators: list[str], level: tuple[str, ...]
) -> tuple[list[Tree], list[str]]:
    """Fold each run of this level's operators into one chain."""
    runs: list[tuple[Tree, list[tuple[str, Tree]]]] = [(operands[0], [])]
    others = []
    for operator, operand in zip(operators, operands[1:], strict=True):
        if operator in level:
            runs[-1][1].append((operator, operand))
        else:
            others.append(operator)
            runs.append((operand, []))
    return [Operation(first, tuple(rest)) if rest else first for first, rest in runs], others


def parse(text: str) -> Tree:
    if len(text) > ceilings.EXPRESSION_CHARACTERS:
        problem = f"it is longer than the limit of {ceilings.EXPRESSION_CHARACTERS:,} characters"
        raise ExpressionError(problem, "Split it with named expressions")
    parser = _Parser(text)
    tree = parser.expression()
    if parser.peek():
        raise parser.unexpected("an operator")
    return tree


def names_in(tree: Tree) -> Iterator[str]:
    """Yield every @name that a tree reads."""
    waiting = [tree]
    while waiting:
        match waiting.pop():
            case Identifier(text):
                yield text
            case Call(_, arguments, keywords):
                waiting += [*arguments, *(value for _, value in keywords)]
            case Operation(first, rest):
                waiting += [first, *(operand for _, operand in rest)]
