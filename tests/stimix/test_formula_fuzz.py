"""Random formulas. Sense is read as Python's grammar reads it, and nonsense is refused with a mark."""

import ast
import itertools
import math
import operator
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stimix
from stimix.basics.dimensions import Dimensions
from stimix.formulas import program
from stimix.formulas.evaluation import Evaluation
from stimix.formulas.parsing import Vocabulary, parse
from stimix.formulas.trees import Number

PARAMETERS = {"beta": 0.3, "β": -1.5, "class_": 2.0, "zero": 0.0}
GROUPS = ("2", "0.5")
LEVELS = {"sex": ["f", "m"], "group": GROUPS}
VOCABULARY = Vocabulary([*PARAMETERS, "lambda"], ["S", "I"], LEVELS, ["care", "caught"], ["caught"], ["main"])
COMPARISONS = {ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge}
ONE_VALUE = {
    **{name: getattr(math, name) for name in ("exp", "log", "sqrt", "sin", "cos")},
    "abs": abs,
    "logistic": lambda x: 1 / (1 + math.exp(-x)),
}
OPERATORS = {
    ast.Add: lambda x, y: x + y,
    ast.Sub: lambda x, y: x - y,
    ast.Mult: lambda x, y: x * y,
    ast.Div: lambda x, y: 0.0 if x == y == 0 else x / y,
    ast.Pow: math.pow,
}
PIECES = [
    *"+-*/^()[],=.'\"%<:;{}\\@ \n\0",
    "**",
    "1",
    "0",
    "1e999",
    "9**9**9",
    ".5",
    "1_0",
    "0x1",
    "1j",
    "٣",
    "²",
]
PIECES += ["t", "pi", "beta", "lambda", "__class__", "if", "min(", "exp(", "partner(", "people(", "events("]
PIECES += ["prevalence(", "'I'", "'f'", "'care'", "'sex'", "sex=", "same="]
PIECES += [">", "<=", "==", "sum(", "cumulative(", "level(", "'group'", "layer=", "'main'", "source_sex="]
LEAVES = ["t", "t", "t", *PARAMETERS, "pi", "0", "1", "2", "3", "0.5", ".25", "2.", "1e-1", "level('group')"]


def drawn(rng, depth=4):
    """The text of a formula, with brackets at random, so that precedence decides the rest."""
    kind = (
        rng.choice(["leaf"] + ["binary"] * 4 + ["sign", "call", "call", "brackets", "extreme", "sum"])
        if depth
        else "leaf"
    )
    if kind == "leaf":
        return rng.choice(LEAVES)
    a, b, c = (drawn(rng, depth - 1) for _ in range(3))
    return {
        "binary": a + rng.choice([" + ", "-", " * ", "/", " ** ", "^"] * 2 + ["<", " <= ", " > ", ">="]) + b,
        "sign": rng.choice("--+") + a,
        "call": f"{rng.choice(list(ONE_VALUE))}({a})",
        "brackets": f"({a})",
        "sum": f"sum({a})",
        "extreme": f"{rng.choice(['min', 'max'])}({a}, {b}{rng.choice(['', ', ' + c])})",
    }[kind]


def by_python(text, time):
    """The value in the first group. None if any step gives no ordinary number, or rounding decides."""

    def value(node, group=GROUPS[0]):
        match node:
            case ast.Constant():
                found = float(node.value)
            case ast.Name():
                found = {"t": time, "pi": math.pi, **PARAMETERS}[node.id]
            case ast.UnaryOp():
                found = value(node.operand, group) * (-1 if isinstance(node.op, ast.USub) else 1)
            case ast.BinOp():
                found = OPERATORS[type(node.op)](value(node.left, group), value(node.right, group))
            case ast.Compare():
                sides = list(itertools.pairwise(value(n, group) for n in (node.left, *node.comparators)))
                if any(0 < abs(x - y) < 1e-9 for x, y in sides):
                    raise ArithmeticError
                found = float(all(COMPARISONS[type(s)](*xy) for s, xy in zip(node.ops, sides, strict=True)))
            case ast.Call(func=ast.Name(id="level")):
                found = float(group)
            case ast.Call(func=ast.Name(id="sum")):
                found = sum(value(node.args[0], each) for each in GROUPS)
            case ast.Call():
                operands = (value(each, group) for each in node.args)
                found = {"min": min, "max": max, **ONE_VALUE}[node.func.id](*operands)
        if abs(found) > 1e6:
            raise OverflowError
        return found

    try:
        return value(ast.parse(text.replace("^", "**"), mode="eval").body)
    except (ArithmeticError, ValueError):
        return None


def sensible(count, times):
    """Formulas that have a value at all these times, with those values."""
    rng = random.Random(1)
    while count:
        text = drawn(rng)
        if None not in (values := [by_python(text, time) for time in times]):
            count -= 1
            yield text, values


def test_a_formula_means_what_python_would_make_of_it():
    parameters, times = {name: Number(value) for name, value in PARAMETERS.items()}, [0.0, 0.7, 3.0]
    for text, values in sensible(1000, times):
        tree = parse(text, VOCABULARY)
        found = [Evaluation(Dimensions.listed(GROUPS), parameters, time).of(tree).flat[0] for time in times]
        assert found == pytest.approx(values, rel=1e-7, abs=1e-7), text


@pytest.mark.parametrize(("since", "until"), [(0, 0.1), (0.4, 2.5), (1, 9)])
def test_the_engines_program_gives_the_same_values_and_bounds_them(since, until):
    times = np.linspace(since, until, 13).tolist()
    formulas = list(sensible(150, times))
    model = stimix.Scenario(
        time={"start": since, "end": until, "report_every": until - since},
        groups={"names": GROUPS, "size": 1},
        parameters=PARAMETERS,
        disease={
            "states": ["S"],
            "transitions": {
                f"e{k}": {"rate": f"1e6 + ({text})", "where": {"group": GROUPS[0]}}
                for k, (text, _) in enumerate(formulas)
            },
        },
    )
    (period,) = model.rules.periods
    slots = period.moves.rate_slot[np.argsort(period.moves.event)]
    found = np.array([period.values.at(time, [1, 1])[slots] for time in times]).T
    low, high = period.values.start.copy(), period.values.start.copy()
    low[program.TIME], high[program.TIME] = since, until
    with np.errstate(all="ignore"):
        program.bound(period.values.code, low, high)
    for (text, values), each, least, most in zip(formulas, found, low[slots], high[slots], strict=True):
        assert each - 1e6 == pytest.approx(values, rel=1e-7, abs=1e-7), text
        assert least - 1e-7 <= each.min() <= each.max() <= most + 1e-7, text


def check_parsed_or_marked(text):
    try:
        parse(text, VOCABULARY)
    except ValueError as error:
        assert type(error) is ValueError
        *_, line, mark = str(error).split("\n")
        assert line.isprintable()
        assert set(mark.strip()) == {"^"}
        return False
    return True


def test_nonsense_is_refused_with_a_mark_and_what_is_accepted_is_arithmetic():
    rng, accepted = random.Random(1), 0
    allowed = (
        ast.Expression,
        ast.BinOp,
        ast.UnaryOp,
        ast.Call,
        ast.Compare,
        ast.keyword,
        ast.List,
        ast.Name,
        ast.Constant,
    )
    for _ in range(10_000):
        counts = (
            "people('I', sex=['f'], same='sex')",
            "cumulative( events('caught', layer='main', source='I'))",
        )
        parts = rng.choice([drawn(rng, 2), *counts, ""]).split(" ")
        for _ in range(rng.randint(1, 4)):
            parts.insert(rng.randint(0, len(parts)), rng.choice(PIECES))
        if check_parsed_or_marked(text := " ".join(parts)):
            accepted += 1
            python = text.replace("^", "**").replace("lambda", "x").replace("\n", " ").strip()
            for node in ast.walk(ast.parse(python, mode="eval")):
                assert isinstance(node, (*allowed, *OPERATORS, *COMPARISONS, ast.UAdd, ast.USub, ast.Load)), (
                    text
                )
    assert accepted > 100


@settings(max_examples=300)
@given(st.text(max_size=40))
def test_any_text_is_parsed_or_marked(text):
    check_parsed_or_marked(text)


@pytest.mark.parametrize(
    "piece", ["(", "-", "t^", "t+", "exp(", "min(t,", "partner(", "people([", "sum(", "t<"]
)
def test_no_depth_exhausts_the_stack(piece):
    assert not check_parsed_or_marked(piece * (1990 // len(piece)) + "t")
