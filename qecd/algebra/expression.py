"""Formulas typed by users, such as ``sin(θ1)^2 + 2π`` or ``0 < x < 1``.

The text is cut into tokens from a fixed list, parsed by :mod:`ast`, and turned into NumPy calls.
It never reaches ``eval``, and all arithmetic is in floats, so no formula can run for long.
"""

import ast
import difflib
import functools
import math
import operator
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import attrs
import numpy as np

from qecd._util.messages import warn_user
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
_NAME = r"[^\W\d]\w*"
_QUOTED = re.compile("(`[^`]*`)")
_TOKEN = re.compile(
    rf"(?P<number>{_NUMBER}(?:j\b)?)|(?P<name>{_NAME}|{_QUOTED.pattern})"
    r"|(?P<symbol>\*\*|[<>=!]=|[-+*/(),<>])|(?P<other>\S)"
)
_SUPERSCRIPT = "⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+"
# The tokens of a text as it was typed, in which π and a power end a name.
_TYPED = re.compile(rf"{_NUMBER}(?:j\b)?|{_SUPERSCRIPT}|π|(?:(?!π|{_SUPERSCRIPT})\w)+|\S")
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


def parse_function(
    text: str, variables: Mapping[str, int], derived: Mapping[str, Callable[..., Any]] | None = None
) -> Formula:
    """Return the formula as a function of arrays.

    Any name, even ``1`` or ``a-b``, means its variable if it stands alone or in backticks.

    Args:
        text: The formula.
        variables: The position among the function's arguments of each name that it may use.
        derived: Further names, each for a function of those arguments. Inside a formula, one that
            has a meaning already needs backticks.

    Warns:
        UserWarning: If the formula holds a variable's name, and reads it as something else.

    Examples:
        >>> float(parse_function("2θ1^2 + cos(π)", {"theta1": 0})(3.0))
        17.0
    """
    names = _Names(variables, derived or {})
    if alone := names.exact.get(text) or names.exact.get(text.strip()):
        return Formula(alone, has_comparison=False)
    formula = _Parser(text, names).parse()
    if doubt := next(names.doubts(text), None):
        warn_user(f"In the formula {shown(text)}, {doubt}")
    return formula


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


def _unquoted(text: str) -> str:
    """Return a formula without the names that it has in backticks."""
    return _QUOTED.sub("``", text)


class _Names:
    """The names that a formula may use. A record's columns may have any, even ``1`` or ``x²``.

    Attributes:
        exact: Each variable by its name as it was given.
        bare: Those that a formula can hold without backticks, by their token.
        awkward: The names of the others.
    """

    def __init__(
        self, variables: Mapping[str, int], derived: Mapping[str, Callable[..., Any]]
    ) -> None:
        self.exact: dict[str, _Node] = {}
        self.bare: dict[str, _Node] = {}
        # Of two spellings of one token, such as θ and theta, the plain one keeps it.
        for name in sorted(variables, key=lambda name: name != _respell(name)):
            self._add(name, operator.itemgetter(variables[name]), reserved=())
        for name, function in derived.items():
            node = functools.partial(lambda f, arguments: f(*arguments), function)
            self._add(name, node, reserved=(*CONSTANTS, *FUNCTIONS))
        self.awkward = [
            name
            for name, node in self.exact.items()
            if name.strip() and self.bare.get(_respell(name).strip()) is not node
        ]

    def _add(self, name: str, node: _Node, reserved: Sequence[str]) -> None:
        self.exact[name] = node
        if re.fullmatch(_NAME, token := _respell(name).strip()) and token not in reserved:
            self.bare.setdefault(token, node)

    def doubts(self, text: str) -> Iterator[str]:
        """Yield a sentence and a remedy for each name that the text may be taken to mean."""
        text = _unquoted(text)
        tokens = list(_TYPED.finditer(text))
        starts, ends = {token.start() for token in tokens}, {token.end() for token in tokens}
        for name in sorted(self.awkward, key=len, reverse=True):
            typed = name.strip()
            if any(text.startswith(typed, k) and k + len(typed) in ends for k in starts):
                yield (
                    f"{shown(typed)} is not read as the column of that name. For the column, write "
                    f"`{name}` in backticks. Otherwise spell it differently, as in 2.0 for 2, "
                    "x^2 for x², or a - b for a-b."
                )
        for word in (token.group() for token in tokens):
            # Nobody writes 1e-3 for a product.
            tail = re.fullmatch(r"(?!1[eE])[0-9.]+([eEj][0-9]*)([-+][0-9]+)?", word)
            if tail and tail[1] in self.bare:
                yield (
                    f"{word} is read as one number. For the column {tail[1]}, write * before it. "
                    "Otherwise spell the number differently, as in 2*10^3 for 2e3."
                )
            if word in ("π", "pi") and "pi" in self.bare and word not in self.exact:
                yield f"{word} is read as a column, since π and pi are one name. Write acos(-1)."
        for called in re.findall(rf"({_NAME})\s*\(", _respell(text)):
            if called in FUNCTIONS and called in self.bare:
                yield (
                    f"{called}(...) is read as the column {called} times the bracket. If that is "
                    "meant, write * between them. For the function, rename the column."
                )


class _Parser:
    """Parses one formula, and words the errors in it."""

    def __init__(self, text: str, names: _Names) -> None:
        self.text, self.names = text, names
        self.variables = names.bare | {f"`{name}`": node for name, node in names.exact.items()}
        self.leaves: list[str | complex] = []

    def error(self, problem: str) -> InputError:
        if typed := [name for name in self.names.awkward if name in _unquoted(self.text)]:
            problem += f" For the column, write `{max(typed, key=len)}` in backticks."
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
        if re.search(f"(θ|theta){_SUPERSCRIPT}", _unquoted(self.text)):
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
        pieces = enumerate(_QUOTED.split(self.text))  # every second one is in backticks
        for token in _TOKEN.finditer("".join(x if k % 2 else _respell(x) for k, x in pieces)):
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
            known = [*self.names.bare, *(f"`{name}`" for name in self.names.awkward)]
            close = difflib.get_close_matches(word.lower(), [*known, "pi", *FUNCTIONS], 1)
            raise self.error(
                f"the name {shown(word)} is unknown. "
                + (f"Did you mean {close[0]}? " if close else "")
                + f"Use {', '.join([*known, *CONSTANTS])}, "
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
                return self.variables[leaf], False
            case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
                function, operands = _OPERATORS[type(sign)], [left, right]
            case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
                function, operands = _OPERATORS[type(sign)], [operand]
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
