"""From the text of a formula to its tree. The grammar is all that is accepted:

formula  sum (("<" | "<=" | ">" | ">=") sum)*
sum      product (("+" | "-") product)*
product  signed (("*" | "/") signed)*
signed   ("+" | "-") signed | atom (("**" | "^") signed)?
atom     number | name | name "(" arguments ")" | "(" formula ")"
"""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from stimix.basics.dimensions import GROUP
from stimix.errors import suggestion, unknown
from stimix.formulas import operations as op
from stimix.formulas import trees
from stimix.formulas.trees import Apply, Count, Name, Number, Partner, Time, Tree
from stimix.plumbing.limits import MAX_FORMULA_DEPTH, MAX_FORMULA_LENGTH

RESERVED = (trees.TIME, trees.SIZE, "pi")
"""The names that no parameter may take."""

_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<name>[^\W\d]\w*)
      | (?P<text>'[^']*'|"[^"]*")
      | (?P<sign>\*\*|[<>]=|\S)""",
    re.VERBOSE,
)
_SUMS, _PRODUCTS = {"+": op.ADD, "-": op.SUBTRACT}, {"*": op.MULTIPLY, "/": op.DIVIDE}
_COMPARISONS = {">": op.ABOVE, ">=": op.AT_LEAST, "<": op.ABOVE, "<=": op.AT_LEAST}
_CALLS = (
    *op.FUNCTIONS,
    "partner",
    "people",
    "prevalence",
    "events",
    "sum",
    "cumulative",
    "level",
    "level_share",
)
_NUMERAL = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_SAME, _LAYER, _SOURCE = "same", "layer", "source"
_SLIPS = {
    ".": "a formula has no attributes; give a value by level in [parameters], and use its name",
    "[": "a formula has no subscripts; give a value by level in [parameters], and use its name",
    ",": "a comma stands only between a function's arguments; write decimals with a point",
    "%": "write a percentage as a share, such as 0.05",
    "−": "write a minus sign as -",
    "×": "write a product with *",
    **dict.fromkeys("=!≤≥", "a formula compares with <, <=, > or >=, as in (t >= 10) * (t < 20)"),
    **dict.fromkeys("'\"", "this quotation mark is never closed"),
}


@dataclass(frozen=True)
class Vocabulary:
    """The words that a formula may use. Where ``events`` is None, none can be counted."""

    names: Collection[str] = ()
    states: Sequence[str] = ()
    levels: Mapping[str, Sequence[str]] = field(default_factory=dict)
    events: Sequence[str] | None = None
    infections: Sequence[str] = ()
    layers: Sequence[str] = ()
    drawn: Sequence[str] = ()


class _Token(NamedTuple):
    kind: str
    text: str
    at: int


def is_name(text: str) -> bool:
    """Whether a formula could use this as a name."""
    found = _TOKEN.fullmatch(text)
    return found is not None and found.lastgroup == "name"


def parse(text: str, vocabulary: Vocabulary) -> Tree:
    """The tree of a formula. A ValueError says what is wrong with it, and marks the place.

    >>> parse("2 * bta", Vocabulary(["beta"]))
    Traceback (most recent call last):
    ValueError: has the unknown name 'bta' (did you mean 'beta'?); correct it, or add it to [parameters]
        2 * bta
            ^^^
    """
    if len(text) > MAX_FORMULA_LENGTH:
        raise ValueError(
            f"is a formula of {len(text):,} characters; the limit is {MAX_FORMULA_LENGTH:,}, "
            "so name its parts in [parameters]"
        )
    return _Parser(text, vocabulary).whole()


class _Parser:
    def __init__(self, text: str, vocabulary: Vocabulary) -> None:
        self.text, self.vocabulary = text, vocabulary
        found = [_Token(str(match.lastgroup), match[0], match.start()) for match in _TOKEN.finditer(text)]
        self.tokens = [_Token("end", "", len(text.rstrip())), *reversed(found)]
        self.nesting = 0
        self.sums = 0  # how many calls of sum are open
        self.depths: dict[Tree, int] = {}

    @property
    def next(self) -> _Token:
        return self.tokens[-1]

    def take(self, *signs: str) -> _Token | None:
        return self.tokens.pop() if self.next.kind == "sign" and self.next.text in signs else None

    def need(self, sign: str) -> None:
        if not self.take(sign):
            raise self.unexpected(f"add {sign!r}")

    def fault(self, message: str, token: _Token) -> ValueError:
        first = max(0, token.at - 50)
        line = "".join(letter if letter.isprintable() else " " for letter in self.text[first : first + 100])
        mark = " " * (token.at - first) + "^" * min(max(len(token.text), 1), 50)
        return ValueError(f"{message}\n    {line}\n    {mark}")

    def unexpected(self, cure: str) -> ValueError:
        token = self.next
        if token.kind == "end":
            return self.fault(f"is a formula that ends too soon; {cure}", token)
        return self.fault(f"is a formula with a stray {token.text!r}; {_SLIPS.get(token.text, cure)}", token)

    def too_deep(self, token: _Token) -> ValueError:
        return self.fault(
            f"is a formula more than {MAX_FORMULA_DEPTH} operations deep; name its parts in [parameters]",
            token,
        )

    def apply(self, token: _Token, operation: int, *operands: Tree) -> Tree:
        """Numbers are combined at once, so that an impossible one is refused where it stands."""
        numbers = [np.float64(each.value) for each in operands if isinstance(each, Number)]
        if len(numbers) == len(operands):
            return self.number(float(op.quietly(operation, numbers[0], numbers[-1])), token)
        return self.nested(token, Apply(operation, operands))

    def nested(self, token: _Token, tree: Tree) -> Tree:
        self.depths[tree] = 1 + max(self.depths.get(each, 0) for each in trees.branches(tree))
        if self.depths[tree] > MAX_FORMULA_DEPTH:
            raise self.too_deep(token)
        return tree

    def number(self, value: float, token: _Token) -> Number:
        if not math.isfinite(value):
            raise self.fault("is a formula that gives no finite number here; change it", token)
        return Number(value)

    def whole(self) -> Tree:
        tree = self.formula()
        if self.next.kind != "end":
            raise self.unexpected("remove it" if self.next.kind == "sign" else "put + - * or / before it")
        return tree

    def formula(self) -> Tree:
        """A chain such as ``0 < t <= 5`` holds if each of its comparisons does."""
        tree = left = self.sum()
        chained = False
        while sign := self.take(*_COMPARISONS):
            right = self.sum()
            operands = (left, right) if ">" in sign.text else (right, left)
            holds = self.apply(sign, _COMPARISONS[sign.text], *operands)
            tree = self.apply(sign, op.MULTIPLY, tree, holds) if chained else holds
            left = right
            chained = True
        return tree

    def sum(self) -> Tree:
        tree = self.product()
        while sign := self.take(*_SUMS):
            tree = self.apply(sign, _SUMS[sign.text], tree, self.product())
        return tree

    def product(self) -> Tree:
        tree = self.signed()
        while sign := self.take(*_PRODUCTS):
            tree = self.apply(sign, _PRODUCTS[sign.text], tree, self.signed())
        return tree

    def signed(self) -> Tree:
        self.nesting += 1
        if self.nesting > MAX_FORMULA_DEPTH:
            raise self.too_deep(self.next)
        if sign := self.take("+", "-"):
            tree = self.signed() if sign.text == "+" else self.apply(sign, op.NEGATE, self.signed())
        else:
            tree = self.atom()
            if sign := self.take("**", "^"):
                tree = self.apply(sign, op.POWER, tree, self.signed())
        self.nesting -= 1
        return tree

    def atom(self) -> Tree:
        if self.take("("):
            tree = self.formula()
            self.need(")")
            return tree
        if self.next.kind not in ("number", "name"):
            raise self.unexpected("put a number or a name here")
        token = self.tokens.pop()
        if token.kind == "number":
            return self.number(float(token.text), token)
        return self.call(token) if self.take("(") else self.name(token)

    def name(self, token: _Token) -> Tree:
        name = token.text
        if name in (trees.TIME, "pi"):
            return Time() if name == trees.TIME else Number(math.pi)
        if name == trees.SIZE or name in self.vocabulary.names:
            return Name(name)
        if name in _CALLS:
            raise self.fault(f"uses the function {name} without its brackets; write {name}(...)", token)
        cure = "correct it, or add it to [parameters]"
        if name in self.vocabulary.states:
            cure = f"to count the people in that state, write people({name!r})"
        near = suggestion(name, [*self.vocabulary.names, trees.SIZE])
        raise self.fault(f"has the unknown name {name!r}{near}; {cure}", token)

    def call(self, token: _Token) -> Tree:
        name = token.text
        if name not in _CALLS:
            raise self.fault(f"has the {unknown('function', name, _CALLS)}", token)
        if name in ("people", "prevalence", "events"):
            return self.count(token)
        if name == "sum":
            return self.over_groups(token)
        if name in ("level", "level_share"):
            return self.level(token)
        if name == "cumulative" and self.vocabulary.events is None:
            raise self.fault(
                "takes a total over time, which only [outputs] and [data] can; count a state's people",
                token,
            )
        operands = [self.formula()]
        while self.take(","):
            operands.append(self.formula())
        self.need(")")
        several = name in ("min", "max")
        if several != (len(operands) > 1):
            wanted = "two or more values" if several else "one value"
            raise self.fault(f"gives {name} {len(operands)}; give it {wanted}", token)
        tree = operands[0]
        if name in ("partner", "cumulative"):
            return self.nested(token, Partner(tree) if name == "partner" else trees.Cumulative(tree))
        for other in operands[1:]:
            tree = self.apply(token, op.FUNCTIONS[name], tree, other)
        return tree if several else self.apply(token, op.FUNCTIONS[name], tree)

    def level(self, token: _Token) -> Tree:
        """The argument of level or level_share, up to the closing bracket."""
        dimension = self.word("dimension", list(self.vocabulary.levels))
        self.need(")")
        if dimension in self.vocabulary.drawn:
            return trees.Level(dimension, token.text == "level_share")
        if token.text == "level_share":
            raise self.fault(
                f"takes the share of a level of {dimension}, which is drawn from no distribution; "
                f"give the shares in [parameters], as in share.{dimension} = [...]",
                token,
            )
        labels = self.vocabulary.levels[dimension]
        for label in labels:
            if not _NUMERAL.fullmatch(label):
                raise self.fault(
                    f"takes the number of a level of {dimension}, but {label!r} is none; "
                    f"give the numbers in [parameters], as in x.{dimension} = [...]",
                    token,
                )
        return trees.ByLevel(dimension, {label: self.number(float(label), token) for label in labels})

    def over_groups(self, token: _Token) -> Tree:
        """The arguments of sum, up to the closing bracket."""
        self.sums += 1
        operand = self.formula()
        self.sums -= 1
        levels: dict[str, tuple[str, ...]] = {}
        while self.take(",") and self.next.text != ")":
            if not self.at_keyword():
                raise self.unexpected("sum adds one value over the groups, and then takes levels, as sex='f'")
            self.keyword(levels, {})
        self.need(")")
        same = levels.pop(_SAME, ())
        return self.nested(token, trees.Sum(operand, levels, same))

    def count(self, token: _Token) -> Tree:
        """The arguments of people, prevalence or events, up to the closing bracket."""
        of_events, known = token.text == "events", self.vocabulary
        if of_events and known.events is None:
            raise self.fault(
                "counts events, which only [outputs] and [data] can; use a rate times people() instead", token
            )
        names: list[str] = []
        levels: dict[str, tuple[str, ...]] = {}
        splitting = self.splitting() if of_events else {}
        while not self.take(")"):
            if self.at_keyword():
                self.keyword(levels, splitting)
            elif token.text == "prevalence":
                raise self.unexpected("prevalence takes levels, as in sex='f'; for states, use people()")
            else:
                names += self.words(
                    *(("event", known.events or ()) if of_events else ("state", known.states))
                )
            if self.next.text != ")" and not self.take(","):
                raise self.unexpected("add ')'")
        if of_events and not names:
            raise self.fault("counts no event; name one, as in events('infection')", token)
        same = levels.pop(_SAME, (GROUP,) if self.sums else ())
        split = self.split(token, names, {key: levels.pop(key) for key in splitting if key in levels})
        counted = Count(of_events, tuple(names), levels, same, split=split)
        if token.text == "prevalence":
            return self.apply(token, op.DIVIDE, Count(False, (), levels, same, infected=True), counted)
        return counted

    def splitting(self) -> dict[str, tuple[str, Sequence[str]]]:
        """The keywords that split infections, with what each names. A dimension keeps its own name."""
        known = self.vocabulary
        found = {_LAYER: ("layer", known.layers), _SOURCE: ("state", known.states)}
        found |= {f"{_SOURCE}_{name}": (f"level of {name}", each) for name, each in known.levels.items()}
        return {keyword: each for keyword, each in found.items() if keyword not in known.levels}

    def split(
        self, token: _Token, events: Sequence[str], given: Mapping[str, tuple[str, ...]]
    ) -> trees.Split | None:
        """In the scenario's own order, so that one split has one name however it was written."""
        if not given:
            return None
        for event in events:
            if event not in self.vocabulary.infections:
                raise self.fault(
                    f"asks for the {next(iter(given))} of {event!r}, which is no infection; count it apart",
                    token,
                )
        valid = self.splitting()
        chosen = {key: tuple(name for name in valid[key][1] if name in given[key]) for key in given}
        layers, states = chosen.pop(_LAYER, ()), chosen.pop(_SOURCE, ())
        levels = tuple((key.removeprefix(f"{_SOURCE}_"), names) for key, names in chosen.items())
        return trees.Split(layers, states, levels)

    def at_keyword(self) -> bool:
        return self.next.kind == "name" and self.tokens[-2].text == "="

    def keyword(
        self, given: dict[str, tuple[str, ...]], further: Mapping[str, tuple[str, Sequence[str]]]
    ) -> None:
        """Read ``sex='f'``, ``same=['age']`` or one of the ``further`` keywords into ``given``."""
        keyword, _ = self.tokens.pop(), self.tokens.pop()
        dimensions = self.vocabulary.levels
        valid = {name: (f"level of {name}", levels) for name, levels in dimensions.items()}
        valid |= {**further, _SAME: ("dimension", list(dimensions))}
        if keyword.text not in valid:
            raise self.fault(
                f"has the {unknown('dimension', keyword.text, [*dimensions, *further])}", keyword
            )
        if keyword.text in given:
            raise self.fault(f"gives {keyword.text} twice; list its levels in [ ]", keyword)
        given[keyword.text] = self.words(*valid[keyword.text])

    def words(self, what: str, valid: Sequence[str]) -> tuple[str, ...]:
        """A name in quotes, or a list of them."""
        if not self.take("["):
            return (self.word(what, valid),)
        found = [self.word(what, valid)]
        while self.take(",") and self.next.text != "]":
            found.append(self.word(what, valid))
        self.need("]")
        return tuple(found)

    def word(self, what: str, valid: Sequence[str]) -> str:
        if self.next.kind != "text":
            raise self.unexpected(
                f"put a name in quotes here, such as {valid[0]!r}" if valid else "remove it"
            )
        token = self.tokens.pop()
        if token.text[1:-1] not in valid:
            raise self.fault(f"has the {unknown(what, token.text[1:-1], valid)}", token)
        return token.text[1:-1]
