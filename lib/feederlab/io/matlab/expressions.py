"""Evaluate expressions as they are parsed, with MATLAB's precedence."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from feederlab.io.matlab import functions
from feederlab.io.matlab.lexer import Token
from feederlab.io.matlab.values import (
    Budget,
    MatlabError,
    Matrix,
    Subscript,
    TooMuchWorkError,
    Value,
    beside,
    matrix,
    scalar,
    select,
    stacked,
)

_LEVELS = ("||", "&&", "|", "&", "== ~= < <= > >=", ":", "+ -", "* / .* ./")
_PRECEDENCE = {symbol: level for level, line in enumerate(_LEVELS) for symbol in line.split()}
_MOST_NESTING = 30
_MOST_TOKENS = 2_000_000


class UnsetError(MatlabError):
    """A variable whose assignment was refused is used, which needs no second message."""


@dataclass
class _End:
    """What `end` stands for in the subscript being read."""

    size: int
    used: bool = False


class Evaluator:
    """A cursor over the tokens, and the variables so far. A field is the variable `mpc.bus`."""

    def __init__(self, tokens: Iterator[Token]) -> None:
        self.variables: dict[str, Value] = {}
        self.unset: set[str] = set()
        self.budget = Budget()
        self._tokens = tokens
        self._count = self._nesting = 0
        self._ends: list[_End] = []
        self.token = next(tokens)

    def advance(self) -> Token:
        token = self.token
        self._count += 1
        if self._count > _MOST_TOKENS:
            raise TooMuchWorkError("the file is too long to be a case")
        self.token = next(self._tokens, token)
        return token

    def at(self, *symbols: str) -> bool:
        return self.token.kind == "symbol" and self.token.text in symbols

    def take(self, symbol: str) -> bool:
        return self.at(symbol) and bool(self.advance())

    def expect(self, symbol: str) -> None:
        if not self.take(symbol):
            raise self.unexpected()

    def unexpected(self) -> MatlabError:
        kind, text = self.token.kind, self.token.text
        if kind in ("stop", "eof"):
            return MatlabError("the statement is incomplete")
        return MatlabError(f"cannot understand {text if ' ' in text else repr(text)} here")

    def name(self) -> str:
        """A name with its fields."""
        parts: list[str] = []
        while not parts or self.take("."):
            if self.token.kind not in ("name", "keyword"):
                raise self.unexpected()
            parts.append(self.advance().text)
        return ".".join(parts)

    def expression(self) -> Value:
        if self._nesting > _MOST_NESTING:
            raise MatlabError("the expression is nested too deeply")
        self._nesting += 1
        try:
            return self._binary(0)
        finally:
            self._nesting -= 1

    def subscripts(self, target: Matrix) -> list[Subscript]:
        """The subscripts after an opening parenthesis, in which `end` is the target's size."""
        found: list[Subscript] = []
        while not found or self.take(","):
            if len(found) == 2:
                raise MatlabError("a matrix takes one or two subscripts")
            end = _End(target.data.shape[len(found)])
            self._ends.append(end)
            try:
                found.append(None if self.take(":") else matrix(self.expression()))
            finally:
                self._ends.pop()
            if end.used and len(found) == 1 and self.at(")") and end.size != target.data.size:
                raise MatlabError("give two subscripts where one uses 'end'")
        self.expect(")")
        return found

    def _binary(self, lowest: int) -> Value:
        left = self._signed(self._power)
        while self.token.kind == "symbol" and _PRECEDENCE.get(self.token.text, -1) >= lowest:
            symbol = self.advance().text
            tighter = _PRECEDENCE[symbol] + 1
            right = self._binary(tighter)
            if symbol != ":":
                left = functions.binary(symbol, matrix(left), matrix(right), self.budget)
            elif self.take(":"):
                last = scalar(self._binary(tighter))
                left = functions.span(scalar(left), scalar(right), last, self.budget)
            else:
                left = functions.span(scalar(left), 1, scalar(right), self.budget)
        return left

    def _signed(self, operand: Callable[[], Value]) -> Value:
        signs = []
        while self.at("+", "-", "~"):
            signs.append(self.advance().text)
        value = operand()
        for sign in reversed(signs):
            value = functions.unary(sign, matrix(value), self.budget)
        return value

    def _power(self) -> Value:
        value = self._primary()
        while self.at("^", ".^", "'", ".'"):
            symbol = self.advance().text
            if symbol.endswith("^"):
                exponent = matrix(self._signed(self._primary))
                value = functions.binary(symbol, matrix(value), exponent, self.budget)
            elif not isinstance(value, list):
                value = functions.unary(symbol, matrix(value), self.budget)
        return value

    def _primary(self) -> Value:
        if self.token.kind == "number":
            return Matrix.of(float(self.advance().text.lower().replace("d", "e")))
        if self.token.kind == "string":
            return self.advance().text
        if self.token.kind == "name":
            return self._named(self.name())
        if self.take("("):
            value = self.expression()
            self.expect(")")
            return value
        if self.at("["):
            return self._matrix()
        if self.at("{"):
            return [value for _, row in self._rows("}") if isinstance(row, list) for value in row]
        raise self.unexpected()

    def _named(self, name: str) -> Value:
        if name == "end" and self._ends:
            self._ends[-1].used = True
            return Matrix.of(float(self._ends[-1].size))
        if name in self.variables:
            value = self.variables[name]
            if self.take("("):
                return select(matrix(value), self.subscripts(matrix(value)), self.budget)
            return value
        if name in self.unset:
            raise UnsetError(name)
        arguments: list[Value] = []
        if self.take("("):
            while not self.at(")") and (not arguments or self.take(",")):
                arguments.append(self.expression())
            self.expect(")")
        return functions.call(name, arguments, self.budget)

    def _matrix(self) -> Matrix:
        rows = [
            (line, row if isinstance(row, tuple) else beside(list(map(matrix, row)), self.budget))
            for line, row in self._rows("]")
        ]
        return stacked(rows, self.budget)

    def _rows(self, closer: str) -> Iterator[tuple[int, list[Value] | tuple[float, ...]]]:
        """Each row up to the closing bracket, with its line."""
        opener = self.advance()
        while not self.take(closer):
            line = self.token.line
            if self.token.kind == "eof":
                raise MatlabError(f"{opener.text!r} is never closed", opener.line)
            if self.token.kind == "row":
                yield line, self.advance().numbers
            elif not self.take(";"):
                row = [self.expression()]
                while self.take(",") and not self.at(";", closer):
                    row.append(self.expression())
                if self.at("="):
                    raise MatlabError(f"{opener.text!r} is never closed", opener.line)
                if not self.at(";", closer):
                    raise self.unexpected()
                yield line, row
