"""Reading a formula. It is parsed, and nothing in it is ever run."""

import math
import re
from typing import NamedTuple, NoReturn, TypeAlias

_TOKEN = re.compile(
    r"""(?P<number>(\d+\.?\d*|\.\d+)(e[-+]?\d+)?L?)|(?P<text>"[^"]*"|'[^']*')"""
    r"|(?P<name>[A-Za-z_.][\w.]*)|(?P<sign>\S)"
)
_CONSTANTS = {"TRUE": True, "T": True, "True": True, "FALSE": False, "F": False, "False": False}
_MOST_IN_RANGE = 10_000
_MOST_DEPTH = 20


class Verbatim(NamedTuple):
    """R's I(): numbers that are levels themselves, and not places among the levels."""

    values: tuple[float | str, ...]


Value: TypeAlias = "bool | float | str | list[float | str] | Verbatim | Call | None"


class Call(NamedTuple):
    name: str
    arguments: list[Value]
    keywords: dict[str, Value]
    span: tuple[int, int]


class _Token(NamedTuple):
    sort: str
    text: str
    span: tuple[int, int]


def error_at(formula: str, span: tuple[int, int], message: str) -> ValueError:
    line = re.sub(r"\s", " ", formula)
    width = max(span[1] - span[0], 1)
    return ValueError(f"{message}\n    {line}\n    {' ' * span[0]}{'^' * width}")


def parse(formula: str) -> list[Call]:
    """The terms. Whatever stands before a `~` is not read."""
    return _Parser(formula).terms()


class _Parser:
    def __init__(self, formula: str) -> None:
        self.formula = formula
        self.place = 0
        self.depth = 0
        self.tokens = [_Token(str(x.lastgroup), x[0], x.span()) for x in _TOKEN.finditer(formula)]
        self.tokens.append(_Token("end", "", (len(formula), len(formula))))
        texts = [token.text for token in self.tokens[:2]]
        self.place = texts.index("~") + 1 if "~" in texts else 0

    def terms(self) -> list[Call]:
        found = [self._call()]
        while self._takes("+"):
            found.append(self._call())
        if self._next.sort != "end":
            self._fail("Expected + and another term.")
        return found

    @property
    def _next(self) -> _Token:
        return self.tokens[self.place]

    def _takes(self, sign: str) -> bool:
        found = self._next.text == sign
        self.place += found
        return found

    def _fail(self, message: str) -> NoReturn:
        if self._next.text in ('"', "'"):
            message = "This quote is not closed."
        raise error_at(self.formula, self._next.span, message)

    def _call(self) -> Call:
        name = self._next
        if name.sort != "name":
            self._fail("Expected a term, such as edges.")
        self.place += 1
        arguments: list[Value] = []
        keywords: dict[str, Value] = {}
        is_open = self._takes("(") and not self._takes(")")
        while is_open:
            if self._next.sort == "name" and self.tokens[self.place + 1].text == "=":
                if (keyword := self._next.text) in keywords:
                    self._fail(f"{keyword} is given twice.")
                self.place += 2
                keywords[keyword] = self._value()
            else:
                arguments.append(self._value())
            is_open = self._takes(",")
            if not is_open and not self._takes(")"):
                self._fail("Expected a comma or a closing bracket.")
        return Call(
            name.text, arguments, keywords, (name.span[0], self.tokens[self.place - 1].span[1])
        )

    def _value(self) -> Value:
        start = self._next.span[0]
        first = self._operand()
        if not self._takes(":"):
            return first
        last = self._operand()
        span = (start, self.tokens[self.place - 1].span[1])
        if (
            not (isinstance(first, int) and isinstance(last, int))
            or abs(last - first) > _MOST_IN_RANGE
        ):
            raise error_at(
                self.formula,
                span,
                f"A range needs two whole numbers, at most {_MOST_IN_RANGE:,} apart.",
            )
        step = 1 if last >= first else -1
        return list(range(first, last + step, step))

    def _operand(self) -> Value:
        self.depth += 1
        if self.depth > _MOST_DEPTH:
            self._fail("This is nested too deeply.")
        value = self._unnested_operand()
        self.depth -= 1
        return value

    def _unnested_operand(self) -> Value:
        token = self._next
        if self._takes("-"):
            return self._negated(self._operand(), token)
        if self._takes("("):
            value = self._value()
            if not self._takes(")"):
                self._fail("Expected a closing bracket.")
            return value
        if token.sort == "name" and token.text not in (*_CONSTANTS, "NULL"):
            return self._literal(self._call())
        if token.sort not in ("name", "number", "text"):
            self._fail("Expected a number, a name in quotes, TRUE or FALSE.")
        self.place += 1
        if token.sort == "number":
            number = float(token.text.removesuffix("L"))
            return int(number) if number.is_integer() else number
        return token.text[1:-1] if token.sort == "text" else _CONSTANTS.get(token.text)

    def _negated(self, value: Value, sign: _Token) -> Value:
        numbers = [
            -x
            for x in (value if isinstance(value, list) else [value])
            if isinstance(x, int | float)
        ]
        if len(numbers) != (len(value) if isinstance(value, list) else 1):
            raise error_at(self.formula, sign.span, "Only numbers can be negated.")
        return list(numbers) if isinstance(value, list) else numbers[0]

    def _literal(self, call: Call) -> Value:
        """c(), I() and log() only spell values. Any other call is a term, as inside offset()."""
        if call.name not in ("c", "I", "log"):
            return call
        given = [
            x for value in call.arguments for x in (value if isinstance(value, list) else [value])
        ]
        values = [x for x in given if isinstance(x, int | float | str)]
        if call.keywords or not values or len(values) < len(given):
            raise error_at(
                self.formula, call.span, f"{call.name}() takes numbers, or names in quotes."
            )
        if call.name != "log":
            return values if call.name == "c" else Verbatim(tuple(values))
        if len(values) > 1 or isinstance(values[0], str) or values[0] <= 0:
            raise error_at(self.formula, call.span, "log() takes one positive number.")
        return math.log(values[0])
