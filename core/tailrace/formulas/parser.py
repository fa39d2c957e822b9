"""Text to formula. Python's parser supplies the grammar; only allow-listed nodes get through."""

import ast
import math
import re
from collections.abc import Collection, Mapping
from functools import lru_cache, reduce

from tailrace.formulas.operations import FUNCTIONS
from tailrace.formulas.tree import Formula, name, number
from tailrace.util.errors import refusal, unknown

MAX_CHARACTERS = 4000
MAX_DEPTH = 100
LOGIC_WORDS = ("and", "or", "not")

_WORD = re.compile(r"(?<![\w.])[^\W\d]\w*")
_STRAY = re.compile(r"[^\w\s.+\-*/(),<>=!]")
_HINTS = {
    "^": "write powers with **",
    "&": "write 'and'",
    "|": "write 'or', or abs(x)",
    "%": "write mod(a, b)",
    "\N{MINUS SIGN}": "type the minus sign as -",
}
_OPERATORS: dict[type, str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.Pow: "**",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Eq: "==",
    ast.NotEq: "!=",
    ast.And: "and",
    ast.Or: "or",
    ast.Not: "not",
    ast.USub: "negative",
}
_ALLOWED = "use numbers, names, + - * / **, comparisons, and, or, not, and functions like sqrt(x)"


class _BadFormula(ValueError):
    pass


def parse(
    text: str, field: str, variables: Collection[str], constants: Mapping[str, float]
) -> Formula:
    """Parse the formula in the job's `field`, or refuse the job."""
    try:
        formula = _tree(text)
    except _BadFormula as error:
        raise refusal(field, str(error)) from None
    if "pi" not in variables and "pi" not in constants:
        formula = formula.substitute({"pi": number(math.pi)})
    for missing in sorted(formula.names - {*variables, *constants}):
        raise refusal(field, unknown("name", missing, [*variables, *constants]))
    for part in formula.constant_parts(constants):
        if not math.isfinite(value := part.evaluate(constants)):
            given = ", ".join(f"{key} = {constants[key]:g}" for key in sorted(part.names))
            raise refusal(
                field,
                f"part of the formula comes to {value}{given and ' with ' + given}; look for a "
                "division by zero, a huge power, or the root or log of a negative number",
            )
    return formula


def compose(template: str, **parts: Formula | float) -> Formula:
    """Build a formula from a template of our own, whose names stand for `parts`."""
    return _tree(template).substitute(
        {key: part if isinstance(part, Formula) else number(part) for key, part in parts.items()}
    )


@lru_cache(maxsize=256)
def _tree(text: str) -> Formula:
    if len(text) > MAX_CHARACTERS:
        raise _BadFormula(f"the formula is longer than {MAX_CHARACTERS} characters; shorten it")
    if not text.strip():
        raise _BadFormula(f"the formula is empty; {_ALLOWED}")
    if stray := _STRAY.search(text):
        raise _BadFormula(
            f"{stray[0]!r} is not allowed in a formula; {_HINTS.get(stray[0], _ALLOWED)}"
        )

    # Python never sees the user's words, so `lambda` or `in` is a name like any other.
    words: dict[str, str] = {}

    def disguise(word: re.Match[str]) -> str:
        if word[0] in LOGIC_WORDS:
            return word[0]
        words[f"w{word.start()}"] = word[0]
        return f"w{word.start()}"

    try:
        syntax = ast.parse(" ".join(_WORD.sub(disguise, text).split()), mode="eval")
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise _BadFormula(
            f"cannot read the formula {text[:80]!r}; check its brackets, and write each "
            "product with *, as in 2*x"
        ) from None
    formula = _convert(syntax.body, words, depth=0)
    if formula.size > MAX_CHARACTERS:  # a < b < c holds b twice, so nesting them doubles the size
        raise _BadFormula("the formula is too large once its chained comparisons are written out")
    return formula


def _convert(node: ast.expr, words: Mapping[str, str], depth: int) -> Formula:
    def below(*nodes: ast.expr) -> tuple[Formula, ...]:
        # A list of n operands becomes a chain n deep.
        return tuple([_convert(each, words, depth + max(1, len(nodes) - 1)) for each in nodes])

    if depth > MAX_DEPTH:
        raise _BadFormula(
            f"the formula nests more than {MAX_DEPTH} operations deep; group long sums in brackets"
        )
    match node:
        case ast.Constant(value=int() | float() as value):
            return number(value if value < 1e308 else math.inf)
        case ast.Name(id=word) if word in words:
            return name(words[word])
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return below(operand)[0]
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            return _apply(_OPERATORS[type(op)], below(operand))
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            return _apply(_OPERATORS[type(op)], below(left, right))
        case ast.BoolOp(op=op, values=operands):
            return _chain(_OPERATORS[type(op)], below(*operands))
        case ast.Compare(left=left, ops=ops, comparators=rest):
            sides = below(left, *rest)
            links = [_apply(_OPERATORS[type(op)], sides[i : i + 2]) for i, op in enumerate(ops)]
            return _chain("and", tuple(links))
        case ast.Call(func=ast.Name(id=word), args=args, keywords=[]) if word in words:
            return _call(words[word], below(*args))
    raise _BadFormula(f"the formula holds something that is not allowed; {_ALLOWED}")


def _apply(op: str, args: tuple[Formula, ...]) -> Formula:
    if op in LOGIC_WORDS and not all(arg.is_condition for arg in args):
        raise _BadFormula(f"'{op}' works on conditions; write comparisons such as x > 0")
    return Formula(op, args)


def _chain(op: str, args: tuple[Formula, ...]) -> Formula:
    return reduce(lambda left, right: _apply(op, (left, right)), args)


def _call(function: str, args: tuple[Formula, ...]) -> Formula:
    if function not in FUNCTIONS:
        raise _BadFormula(unknown("function", function, FUNCTIONS))
    if function in ("min", "max") and len(args) > 2:
        return _chain(function, args)
    arity, _ = FUNCTIONS[function]
    if len(args) != arity:
        raise _BadFormula(f"{function} takes {arity} argument{'s' * (arity > 1)}, not {len(args)}")
    return Formula(function, args)
