"""Formulas typed by users, such as ``sin(θ1)^2 + 2π`` or ``0 < x < 1``.

The text is cut into tokens from a fixed list, parsed by :mod:`ast`, and turned into NumPy calls.
It never reaches ``eval``, and all arithmetic is in floats, so no formula can run for long.
"""

import ast
import difflib
import functools
import math
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import attrs
import numpy as np

from qecd._util.validation import shown
from qecd.errors import InputError
from qecd.limits import MAX_EXPRESSION_DEPTH, MAX_EXPRESSION_LENGTH

_Node: TypeAlias = Callable[[Sequence[Any]], Any]

CONSTANTS: dict[str, complex] = {"pi": math.pi, "e": math.e, "i": 1j}
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{name: getattr(np, name) for name in ("arcsin", "arccos", "arctan", "arctan2", "hypot")},
    **{name: getattr(np, name) for name in ("asin", "acos", "atan", "atan2", "sqrt", "exp")},
    **{name: getattr(np, name) for name in ("log", "log2", "log10", "abs", "sign", "conj")},
    "ln": np.log,
    "min": np.minimum,
    "max": np.maximum,
    "re": np.real,
    "im": np.imag,
}
_OPERATORS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_COMPARISONS: dict[type[ast.AST], np.ufunc] = {
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_ROUNDING = 8 * math.ulp(1)  # numbers this close are equal, as 0.1 * 3 and 0.3 are
_INSTEAD = {
    "=": "Compare with ==, <= or >=.",
    **dict.fromkeys(("&", "and"), "For two events at once, multiply them: (x > 0) * (y > 0)."),
    **dict.fromkeys(("|", "or"), "For either of two events, write max(x > 0, y > 0)."),
}

_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(
    rf"(?P<number>{_NUMBER}(?:j\b)?)|(?P<name>[^\W\d]\w*)"
    r"|(?P<symbol>\*\*|[<>=!]=|[-+*/(),<>])|(?P<other>\S)"
)
_SUPERSCRIPT = "⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+"
_SPELLINGS = str.maketrans(
    {
        "^": "**",
        "π": " pi ",
        "θ": "theta",
        "−": "-",
        "–": "-",
        "×": "*",
        "·": "*",
        "⋅": "*",
        "÷": "/",
        "≤": "<=",
        "≥": ">=",
        "≠": "!=",
    }
)


@attrs.frozen
class Formula:
    """A formula as a function of arrays, and whether it has a comparison, and so may jump."""

    node: _Node
    has_comparison: bool

    def __call__(self, *arguments: Any) -> Any:
        """Evaluate it."""
        with np.errstate(all="ignore"):  # callers say at which point a value is not finite
            return self.node(arguments)


def parse_function(text: str, variables: Mapping[str, int]) -> Formula:
    """Return the formula as a function of arrays.

    Args:
        text: The formula.
        variables: The position among the function's arguments of each name that it may use.

    Examples:
        >>> float(parse_function("2θ1^2 + cos(π)", {"theta1": 0})(3.0))
        17.0
    """
    return _Parser(text, variables).parse()


def parse_number(text: str) -> float:
    """Return the value of a real formula with no variables, such as ``3*sqrt(2)*pi``."""
    value = complex(parse_function(text, {})())
    if value.imag:
        raise InputError(f"{shown(text)} is not a real number.")
    return value.real


def _respell(text: str) -> str:
    """Rewrite the ways in which people type mathematics into one ASCII form."""
    text = re.sub(_SUPERSCRIPT, r"^(\g<0>)", text)
    text = unicodedata.normalize("NFKC", text).translate(_SPELLINGS)
    text = re.sub(r"theta_(?=[0-9])", "theta", text)
    text = re.sub(r"\b(?:np|numpy|math)\.(?=[a-z])", "", text)
    return re.sub(rf"√\s*({_NUMBER}|\w+)", r" sqrt(\1)", text).replace("√", " sqrt")


def _compare(relations: Sequence[np.ufunc], *values: Any) -> Any:
    """Return 1 where a chain such as a < b < c holds, 0 where not, and NaN where it has a NaN."""
    holds: Any = 1.0
    for relation, left, right in zip(relations, values, values[1:], strict=False):
        is_order = relation not in (np.equal, np.not_equal)
        if is_order and (np.iscomplexobj(left) or np.iscomplexobj(right)):
            raise TypeError  # NumPy would order them by their real parts
        left = np.where(np.isclose(left, right, rtol=_ROUNDING, atol=0), right, left)
        holds = holds * np.where(np.isnan(left) | np.isnan(right), np.nan, relation(left, right))
    return holds


class _Parser:
    """Parses one formula, and words the errors in it."""

    def __init__(self, text: str, variables: Mapping[str, int]) -> None:
        self.text = text
        self.variables = {_respell(name).strip(): axis for name, axis in variables.items()}
        self.leaves: list[str | complex] = []

    def error(self, problem: str) -> InputError:
        return InputError(f"Cannot read the expression {shown(self.text)}: {problem}")

    def too_deep(self) -> InputError:
        return self.error(
            f"it is nested more than {MAX_EXPRESSION_DEPTH} deep. Simplify it, or pass a function."
        )

    def parse(self) -> Formula:
        if len(self.text) > MAX_EXPRESSION_LENGTH:
            raise self.error(
                f"it is too long or nested too deep, with more than {MAX_EXPRESSION_LENGTH} "
                "characters. Simplify it, or pass a function."
            )
        if re.search(f"(θ|theta){_SUPERSCRIPT}", self.text):
            raise self.error("θ² is ambiguous. Write θ2 for the second angle, θ^2 for a square.")
        source = " ".join(self.python_tokens())
        if not source:
            raise self.error("it is empty.")
        try:
            tree = ast.parse(source, mode="eval")
        except SyntaxError:
            raise self.error("an operator or a bracket is missing or misplaced.") from None
        except (RecursionError, MemoryError):
            raise self.too_deep() from None
        has_comparison = any(isinstance(part, ast.Compare) for part in ast.walk(tree))
        return Formula(self.compile(tree.body, depth=0)[0], has_comparison)

    def python_tokens(self) -> Iterator[str]:
        """Yield Python tokens, with products made explicit and a placeholder for each leaf."""
        last_operator = [""]  # one for each open bracket
        after_operand = False
        for token in _TOKEN.finditer(_respell(self.text)):
            kind, word = token.lastgroup, token.group()
            if kind == "other" or (word in _INSTEAD and word not in self.variables):
                remedy = _INSTEAD.get(word, "Use numbers, names, + - * / ^, comparisons and ().")
                raise self.error(f"{word!r} is not allowed. {remedy}")
            if after_operand and (kind != "symbol" or word == "("):
                # People read 1/2π and 2^3π in more than one way, and "1 000" is no product.
                if kind == "number" or last_operator[-1] in ("/", "**"):
                    raise self.error(f"write the operator before {word!r}, such as *.")
                yield "*"
            if word == "(":
                last_operator.append("")
                if len(last_operator) > MAX_EXPRESSION_DEPTH:
                    raise self.too_deep()
            elif word == ")":
                last_operator = last_operator[:-1] or [""]
            elif kind == "symbol" and after_operand:
                last_operator[-1] = word
            is_function = word in FUNCTIONS and word not in self.variables
            if is_function and not token.string[token.end() :].lstrip().startswith("("):
                raise self.error(f"{word} needs brackets, as in {word}(...).")
            after_operand = word == ")" or (kind != "symbol" and not is_function)
            yield word if kind == "symbol" or is_function else self.placeholder(kind, word)

    def placeholder(self, kind: str | None, word: str) -> str:
        if kind == "number":
            self.leaves.append(complex(word) if word.endswith("j") else float(word))
        elif word in self.variables:
            self.leaves.append(word)
        elif word in CONSTANTS:
            self.leaves.append(CONSTANTS[word])
        else:
            close = difflib.get_close_matches(word.lower(), [*self.variables, "pi", *FUNCTIONS], 1)
            raise self.error(
                f"the name {shown(word)} is unknown. "
                + (f"Did you mean {close[0]}? " if close else "")
                + f"Use {', '.join([*self.variables, *CONSTANTS])}, "
                + f"or the functions {', '.join(FUNCTIONS)}."
            )
        return f"_{len(self.leaves) - 1}"

    def compile(self, tree: ast.expr, depth: int) -> tuple[_Node, bool]:
        """Return a function that evaluates the tree, and whether it is a constant."""
        if depth > MAX_EXPRESSION_DEPTH:
            raise self.too_deep()
        match tree:
            case ast.Name(id=placeholder):
                leaf = self.leaves[int(placeholder[1:])]
                if not isinstance(leaf, str):
                    return self.constant(leaf), True
                axis = self.variables[leaf]
                return lambda arguments: arguments[axis], False
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                function, operands = _OPERATORS[type(operator)], [left, right]
            case ast.UnaryOp(operator, operand) if type(operator) in _OPERATORS:
                function, operands = _OPERATORS[type(operator)], [operand]
            case ast.Compare(left, links, others):
                relations = [_COMPARISONS[type(link)] for link in links]
                function, operands = functools.partial(_compare, relations), [left, *others]
            case ast.Call(ast.Name(id=name), operands, keywords=[]) if name in FUNCTIONS:
                function = FUNCTIONS[name]
                if len(operands) != (arity := getattr(function, "nin", 1)):
                    raise self.error(f"{name} takes {arity} argument(s), got {len(operands)}.")
            case _:
                raise self.error("a comma or an operator is misplaced. Decimals take a point.")

        nodes, are_constant = zip(*[self.compile(x, depth + 1) for x in operands], strict=True)

        def node(arguments: Sequence[Any]) -> Any:
            values = [operand(arguments) for operand in nodes]
            try:
                return function(*values)
            except TypeError:
                name = getattr(function, "__name__", "a comparison")
                raise self.error(f"{name} needs real arguments.") from None

        if not all(are_constant):
            return node, False
        with np.errstate(all="ignore"):
            return self.constant(node(())), True

    def constant(self, value: Any) -> _Node:
        if not np.isfinite(value):
            raise self.error(
                "a number in it is not finite: it is too large (over 1e308), or undefined. "
                "Check its powers, roots and divisions."
            )
        return lambda arguments: value
