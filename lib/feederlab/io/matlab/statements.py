"""Work through a file's statements: assignments, `if` blocks and the function line."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from feederlab.io.matlab.expressions import Evaluator, UnsetError
from feederlab.io.matlab.lexer import BLOCKS, tokens
from feederlab.io.matlab.values import (
    MatlabError,
    Matrix,
    TooMuchWorkError,
    Value,
    delete,
    matrix,
    store,
)

_MOST_FAULTS = 50

Constants = Mapping[str, Mapping[str, int]]
"""Functions and scripts without arguments, each with the constants that it gives, in order."""


@dataclass
class Outcome:
    """What a file computes: its variables, the line that set each, and the statements refused."""

    variables: dict[str, Value]
    outputs: list[str] = field(default_factory=list)
    lines: dict[str, int] = field(default_factory=dict)
    faults: list[tuple[int, str]] = field(default_factory=list)
    typed: dict[str, Matrix] = field(default_factory=dict)
    """The first value of each variable that is written out in numbers."""
    computed: list[int] = field(default_factory=list)
    """The lines of the other assignments."""


def evaluate(source: str, functions: Constants, scripts: Constants) -> Outcome:
    """Evaluate a file. Any statement that is not understood is a fault, and none is skipped."""
    with np.errstate(all="ignore"):
        return _Interpreter(source, functions, scripts).run()


class _Interpreter(Evaluator):
    def __init__(self, source: str, functions: Constants, scripts: Constants) -> None:
        super().__init__(tokens(source))
        self._functions, self._scripts = functions, scripts
        self._outcome = Outcome(self.variables)
        self._open_ifs: list[int] = []
        self._targets: list[str] = []
        self._started = self._finished = self._closed = False

    def run(self) -> Outcome:
        faults = self._outcome.faults
        try:
            while self.token.kind != "eof" and not self._finished and len(faults) < _MOST_FAULTS:
                if self.token.kind == "stop":
                    self.advance()
                else:
                    self._attempt()
        except TooMuchWorkError as error:
            faults.append((self.token.line, str(error)))
        if self._open_ifs and not self._finished and not faults:
            faults.append((self._open_ifs[-1], "'if' has no 'end'"))
        return self._outcome

    def _attempt(self) -> None:
        self._targets = []
        try:
            self._statement()
        except TooMuchWorkError:
            raise
        except MatlabError as error:
            if not isinstance(error, UnsetError):
                self._outcome.faults.append((error.line or self.token.line, str(error)))
            self.unset.update(self._targets)
            while self.token.kind not in ("stop", "eof"):
                self.advance()
        self._started = True

    def _statement(self) -> None:
        line = self.token.line
        if self._closed and self.token.text != "function":
            raise MatlabError("this statement is after the end of the function")
        if self.token.kind == "keyword":
            self._keyword(self.advance().text, line)
            return
        if self.at("["):
            self._targets = self._names()
            self.expect("=")
            self._unpack(self.name(), line)
        else:
            self._assignment(self.name(), line)
        self._require_stop()

    def _require_stop(self) -> None:
        if self.token.kind not in ("stop", "eof"):
            raise self.unexpected()

    def _keyword(self, word: str, line: int) -> None:
        if word == "function" and not self._started:
            self._function_line()
        elif word in ("function", "return"):
            self._finished = True
        elif word == "if":
            self._open_ifs.append(line)
            while word in ("if", "elseif") and not self._condition():
                word = self._skip_to(line, "elseif", "else", "end")
            if word == "end":
                self._open_ifs.pop()
        elif word in BLOCKS:
            self._skip_to(line, "end")
            raise MatlabError(f"{word!r} is not supported", line)
        elif self._open_ifs:
            start = self._open_ifs.pop()
            if word != "end":
                self._skip_to(start, "end")
        elif word == "end" and self._outcome.outputs:
            self._closed = True
        else:
            raise MatlabError(f"{word!r} has no 'if'")

    def _condition(self) -> bool:
        data = matrix(self.expression()).data
        self.budget.spend(data.size)
        if np.isnan(data).any():
            raise MatlabError("the condition is not a number")
        return bool(data.size and data.all())

    def _skip_to(self, line: int, *words: str) -> str:
        """Pass over the rest of a block's branch, and return the keyword that ends it."""
        depth = 0
        while (token := self.advance()).kind != "eof":
            if token.kind == "keyword":
                if depth == 0 and token.text in words:
                    return token.text
                depth += (token.text in BLOCKS) - (token.text == "end")
        raise MatlabError("this block has no 'end'", line)

    def _function_line(self) -> None:
        self._outcome.outputs = self._names() if self.at("[") else [self.name()]
        self.expect("=")
        self.name()
        if self.take("(") and not self.take(")"):
            raise MatlabError("a case function takes no arguments")
        self._require_stop()

    def _names(self) -> list[str]:
        self.expect("[")
        names: list[str] = []
        while not names or self.take(","):
            names.append("~" if self.take("~") else self.name())
        self.expect("]")
        return names

    def _unpack(self, function: str, line: int) -> None:
        if function not in self._functions:
            raise MatlabError(f"{function!r} is not understood")
        if self.take("("):
            self.expect(")")
        values = self._functions[function].values()
        if len(self._targets) > len(values):
            raise MatlabError(f"{function} gives only {len(values)} values")
        for name, value in zip(self._targets, values, strict=False):
            self._set(name, Matrix.of(float(value)), line)

    def _assignment(self, name: str, line: int) -> None:
        if name in self._scripts and not self.at("="):
            for constant, number in self._scripts[name].items():
                self._set(constant, Matrix.of(float(number)), line)
            return
        self._targets = [name]
        if self.take("="):
            if self.token.kind == "name" and self.token.text == "struct":
                self._empty_struct(name)
            else:
                literal = (
                    self.at("[") or self.token.kind == "number"
                ) and name not in self._outcome.typed
                self._set(name, self.expression(), line)
                if literal and isinstance(first := self.variables[name], Matrix):
                    self._outcome.typed[name] = Matrix(first.data.copy(), first.lines)
                else:
                    self._outcome.computed.append(line)
        elif name in self.variables and self.take("("):
            target = matrix(self.variables[name])
            self._outcome.computed.append(line)
            subscripts = self.subscripts(target)
            self.expect("=")
            literal = self.at("[")
            value = matrix(self.expression())
            if literal and value.data.shape == (0, 0):
                delete(target, subscripts, self.budget)
            else:
                store(target, subscripts, value, line, self.budget)
        elif name in self.unset:
            raise UnsetError(name)
        else:
            self._targets = []
            raise MatlabError(f"the statement that begins with {name!r} is not understood")

    def _empty_struct(self, name: str) -> None:
        self.advance()
        if self.take("(") and not self.take(")"):
            raise MatlabError("struct(...) is not understood; assign its fields one by one")
        self._clear(name)

    def _clear(self, name: str) -> None:
        self.budget.spend(20, len(self.variables))
        for known in [key for key in self.variables if f"{key}.".startswith(f"{name}.")]:
            del self.variables[known]

    def _set(self, name: str, value: Value, line: int) -> None:
        self._clear(name)
        if isinstance(value, Matrix):
            self.budget.spend(value.data.size)
            value = Matrix(value.data.copy(), np.where(value.lines, value.lines, line))
        self.variables[name] = value
        self._outcome.lines[name] = line
