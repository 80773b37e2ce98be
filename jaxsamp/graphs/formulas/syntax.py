"""Reading a formula. It is parsed, and nothing in it is ever run."""

import math
import re
from typing import NamedTuple, NoReturn, TypeAlias

_TOKEN = re.compile(
    r"""(?P<number>(\d+\.?\d*|\.\d+)(e[-+]?\d+)?L?)|(?P<text>"[^"]*"|'[^']*')"""
    r"|(?P<name>[A-Za-z_.][\w.]*)|(?P<sign>\S)"
)
_CONSTANTS = {
    **dict.fromkeys(["TRUE", "T", "True"], True),
    **dict.fromkeys(["FALSE", "F", "False"], False),
    "Inf": math.inf,
    "NULL": None,
}
_SIGNS_OF_EXPRESSIONS = set("~$[]%*/^<>!&|{}@\\")
R_EXPRESSIONS = (
    "R expressions are not evaluated: work the values out first, and pass them in `attributes`."
)
_MOST_IN_RANGE = 10_000
_MOST_DEPTH = 20


class Verbatim(NamedTuple):
    """The values inside R's I(), which are levels themselves, and not places among the levels."""

    values: tuple[float | str, ...]


Value: TypeAlias = "bool | float | str | list[float | str] | Verbatim | FormulaCall | None"


class FormulaCall(NamedTuple):
    """A name in a formula with its arguments, and the characters that it spans."""

    name: str
    arguments: list[Value]
    keywords: dict[str, Value]
    span: tuple[int, int]


class _Token(NamedTuple):
    kind: str  # the group of `_TOKEN` that it matches, or "end"
    text: str
    span: tuple[int, int]


def error_at(formula: str, span: tuple[int, int], message: str) -> ValueError:
    """Return an error that shows the formula, with a span of it underlined."""
    line = re.sub(r"\s", " ", formula)
    start, stop = span
    underline = " " * start + "^" * max(stop - start, 1)
    return ValueError(f"{message}\n    {line}\n    {underline}")


def parse(formula: str) -> list[FormulaCall]:
    """Return the terms of a formula. Whatever stands before a `~` is not read."""
    return _Parser(formula).terms()


def as_list(value: Value) -> list[Value]:
    """Return the items of a vector, or any other value as a list of one."""
    return list(value) if isinstance(value, list) else [value]


class _Parser:
    """A recursive-descent parser for the part of R's syntax that formulas use."""

    def __init__(self, formula: str) -> None:
        self.formula = formula
        self.tokens = [
            _Token(str(match.lastgroup), match.group(), match.span())
            for match in _TOKEN.finditer(formula)
        ]
        self.tokens.append(_Token("end", "", (len(formula), len(formula))))
        first_two = [token.text for token in self.tokens[:2]]
        self.place = first_two.index("~") + 1 if "~" in first_two else 0
        self.depth = 0
        self.depth_of_calls = 0

    def terms(self) -> list[FormulaCall]:
        found = [self._call()]
        while self._takes("+"):
            found.append(self._call())
        if self._next.kind != "end":
            self._fail("Expected + and another term.")
        return found

    @property
    def _next(self) -> _Token:
        return self.tokens[self.place]

    def _takes(self, sign: str) -> bool:
        """Step past the next token if it is this sign, and return whether it was."""
        if self._next.text != sign:
            return False
        self.place += 1
        return True

    def _span_since(self, first: _Token) -> tuple[int, int]:
        """Return the characters from the start of one token to the end of the last one read."""
        start, _ = first.span
        _, stop = self.tokens[self.place - 1].span
        return start, stop

    def _fail(self, message: str) -> NoReturn:
        if self._next.text in ('"', "'"):
            message = "This quote is not closed."
        is_arithmetic = self._next.text in ("+", "-", "=") and self.depth_of_calls > 0
        if is_arithmetic or self._next.text in _SIGNS_OF_EXPRESSIONS:
            message = f"{message} {R_EXPRESSIONS}"
        raise error_at(self.formula, self._next.span, message)

    def _call(self) -> FormulaCall:
        name = self._next
        if name.kind != "name":
            self._fail("Expected a term, such as edges.")
        self.place += 1
        arguments: list[Value] = []
        keywords: dict[str, Value] = {}
        is_open = self._takes("(") and not self._takes(")")
        self.depth_of_calls += 1
        while is_open:
            if self._next.kind == "name" and self.tokens[self.place + 1].text == "=":
                keyword = self._next.text
                if keyword in keywords:
                    self._fail(f"{keyword} is given twice.")
                self.place += 2
                keywords[keyword] = self._value()
            else:
                arguments.append(self._value())
            is_open = self._takes(",")
            if not is_open and not self._takes(")"):
                self._fail("Expected a comma or a closing bracket.")
        self.depth_of_calls -= 1
        return FormulaCall(name.text, arguments, keywords, self._span_since(name))

    def _value(self) -> Value:
        """Read an operand, or a range such as 1:3."""
        first_token = self._next
        first = self._operand()
        if not self._takes(":"):
            return first
        last = self._operand()
        if (
            not isinstance(first, int)
            or not isinstance(last, int)
            or abs(last - first) > _MOST_IN_RANGE
        ):
            message = f"A range needs two whole numbers, at most {_MOST_IN_RANGE:,} apart."
            raise error_at(self.formula, self._span_since(first_token), message)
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
        if self._takes("+"):  # as in +Inf
            return self._operand()
        if self._takes("("):
            value = self._value()
            if not self._takes(")"):
                self._fail("Expected a closing bracket.")
            return value
        if token.kind == "name" and token.text not in _CONSTANTS:
            return self._literal(self._call())
        if token.kind not in ("name", "number", "text"):
            self._fail("Expected a number, a name in quotes, TRUE or FALSE.")
        self.place += 1
        if token.kind == "number":
            number = float(token.text.removesuffix("L"))
            return int(number) if number.is_integer() else number
        return token.text[1:-1] if token.kind == "text" else _CONSTANTS.get(token.text)

    def _negated(self, value: Value, sign: _Token) -> Value:
        items = as_list(value)
        negated = [-item for item in items if isinstance(item, int | float)]
        if len(negated) != len(items):
            raise error_at(self.formula, sign.span, f"Only numbers can be negated. {R_EXPRESSIONS}")
        return list(negated) if isinstance(value, list) else negated[0]

    def _literal(self, call: FormulaCall) -> Value:
        """Return the value that c(), I() or log() spells. Any other call is a term, and is kept."""
        if call.name not in ("c", "I", "log"):
            return call
        items = [item for argument in call.arguments for item in as_list(argument)]
        values = [item for item in items if isinstance(item, int | float | str)]
        if call.keywords or not values or len(values) < len(items):
            message = f"{call.name}() takes numbers, or names in quotes. {R_EXPRESSIONS}"
            raise error_at(self.formula, call.span, message)
        if call.name == "c":
            return values
        if call.name == "I":
            return Verbatim(tuple(values))
        number, *others = values
        if others or isinstance(number, str) or number <= 0:
            raise error_at(self.formula, call.span, "log() takes one positive number.")
        return math.log(number)
