"""From a formula's text to its terms."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

from .._data import limits
from .._data.messages import show
from .algebra import SYNTAX, expand
from .syntax import Token, compile_factor, quote, spell, tokenise

_OPERATORS = {"+", "-", "*", "/", ":", "**", "^", "(", ")"}


_RANDOM = (
    "Add a random term with +, in brackets of its own: (1 | site), (1 + t | site), "
    "(1 + t || site) or (1 | region/site)."
)


@dataclass(frozen=True)
class RandomFormula:
    """Some terms whose coefficients vary between the levels of ``group``."""

    terms: tuple[tuple[str, ...], ...]
    group: tuple[str, ...]
    correlated: bool

    def __str__(self) -> str:
        first = "1" if () in self.terms else "0"
        inner = " + ".join([first, *(":".join(term) for term in self.terms if term)])
        return f"({inner} {'|' if self.correlated else '||'} {':'.join(self.group)})"


@dataclass(frozen=True)
class Formula:
    """A formula's terms, each a tuple of factors; the intercept is the empty one."""

    terms: tuple[tuple[str, ...], ...]
    offsets: tuple[str, ...]
    random: tuple[RandomFormula, ...] = ()

    @cached_property
    def factors(self) -> tuple[str, ...]:
        """Each distinct factor, offsets included."""
        used = [factor for term in self.terms for factor in term]
        return tuple(dict.fromkeys([*used, *self.offsets]))

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The columns and built-in variables that it uses."""
        terms = (term for part in self.random for term in (*part.terms, part.group))
        factors = [*self.factors, *(factor for term in terms for factor in term)]
        used = [name for f in factors for name in compile_factor(f).names]
        return tuple(dict.fromkeys(used))

    @property
    def key(self) -> frozenset[frozenset[str]]:
        """What is equal for formulas that differ only in order or spelling."""
        others = zip([*self.offsets, *map(str, self.random)])
        return frozenset(map(frozenset, [*self.terms, *others]))


def parse(
    parameter: str,
    text: Any,
    dot: tuple[str, ...] | None = None,
    known: Collection[str] = (),
) -> Formula:
    """Parse the formula for ``parameter``; ``.`` stands for the names in ``dot``.

    ``known`` are all the variables, to tell when an odd name lacks its back-ticks.
    """
    if not isinstance(text, str):
        raise TypeError(
            f'{parameter} must be a formula in a string, such as "~ 1" or '
            f'"~ forest + elev", but it is {show(text)}.'
        )
    limits.FORMULA_LENGTH.check(len(text), parameter, "Use '.' for every column.")
    try:
        formula = _parse(text, dot if "." in text else None)
    except ValueError as error:
        _refuse_bare(parameter, text, known or dot or ())
        joint = "." if str(error)[:1].isupper() else ":"
        raise ValueError(
            f"The {parameter} formula {show(text)} cannot be used{joint} {error}"
        ) from None
    if known and (unknown := [name for name in formula.names if name not in known]):
        # wind-speed reads as wind without speed
        _refuse_bare(
            parameter, text, [n for n in known if any(u in n for u in unknown)]
        )
    return formula


def _refuse_bare(parameter: str, text: str, names: Collection[str]) -> None:
    """Refuse odd names that lack their back-ticks, and show the formula with them."""
    odd = sorted((n for n in names if quote(n) != n and n in text), key=len)[::-1]
    odd = [name for name in odd if re.search(r"[^\W\d]", name)]  # 1 is the intercept
    if not odd:
        return
    either = "|".join(map(re.escape, odd))
    mended = re.sub(
        rf"""(?<![\w.])({either})(?![\w.])|`[^`]*`|"[^"]*"|'[^']*'""",
        lambda match: quote(match[1]) if match[1] else match[0],
        text,
    )
    if mended != text:
        raise ValueError(
            f"The {parameter} formula {show(text)} cannot be used: a name with spaces "
            f"or signs needs back-ticks around it. Write {mended!r}."
        ) from None


@lru_cache(maxsize=1024)
def _parse(text: str, dot: tuple[str, ...] | None) -> Formula:
    tokens = tokenise(text)
    if tokens and tokens[0].text == "~":
        tokens = tokens[1:]
    if not tokens:
        raise ValueError('it is empty. Write "~ 1" for a constant.')
    tokens, random = _split_random(tokens)
    if dot is not None:
        groups = [factor for part in random for factor in part.group]
        dot = tuple(name for name in dot if quote(name) not in groups)
    terms = expand(list(_algebra(tokens, dot))) if tokens else [()]
    offsets = [t for t in terms if any(f.startswith("offset(") for f in t)]
    if any(len(term) > 1 for term in offsets):
        raise ValueError("an offset cannot be part of an interaction. Add it with +.")
    kept = sorted((term for term in terms if term not in offsets), key=len)
    if not kept and not offsets and not random:
        raise ValueError('it has no terms left. Write "~ 1" for a constant.')
    return Formula(tuple(kept), tuple(term[0] for term in offsets), random)


def _split_random(tokens: list[Token]) -> tuple[list[Token], tuple[RandomFormula, ...]]:
    """Take the random terms out of a formula."""
    rest: list[Token] = []
    random: list[RandomFormula] = []
    i = 0
    while i < len(tokens):
        end, bars = _bracketed(tokens, i)
        if bars and not (i and tokens[i - 1].kind == "name"):
            joined = [token.text for token in tokens[i - 1 : i] + tokens[end : end + 1]]
            if (i and joined[0] != "+") or not set(joined) <= {"+", "-"}:
                raise ValueError(f"a random term cannot be combined so. {_RANDOM}")
            if bars[-1] - bars[0] > 1:
                raise ValueError(f"a random term has one | or ||. {_RANDOM}")
            sides = tokens[i + 1 : bars[0]], tokens[bars[-1] + 1 : end - 1]
            random += _random_terms(*sides, correlated=len(bars) == 1)
            del rest[-1:]
        else:
            rest += tokens[i:end]
        i = end
    pairs = [(frozenset(part.group), term) for part in random for term in part.terms]
    if len(set(pairs)) < len(pairs):
        raise ValueError(
            "two random terms give the same effect, which has one spread. Leave one "
            "out, or write (1 | site) + (0 + t | site) for a slope on its own."
        )
    return rest, tuple(random)


def _bracketed(tokens: list[Token], start: int) -> tuple[int, list[int]]:
    """Return the end of a token or of its brackets, and the bars directly in them."""
    depth, bars = 0, []
    for i in range(start, len(tokens)):
        depth += (tokens[i].text in "([") - (tokens[i].text in ")]")
        bars += [i] * (depth == 1 and tokens[i].text == "|")
        if not depth:
            break
    return i + 1, bars


def _random_terms(
    left: list[Token], right: list[Token], *, correlated: bool
) -> list[RandomFormula]:
    if not left or not right or any(t.text == "." for t in (*left, *right)):
        raise ValueError(f"a random term needs names on both sides of |. {_RANDOM}")
    terms, groups = (expand(list(_algebra(side, None))) for side in (left, right))
    groups = [group for group in groups if group]
    if (
        not terms
        or not groups
        or any("offset(" in f for t in terms + groups for f in t)
    ):
        raise ValueError(f"a random term needs an effect and a grouping. {_RANDOM}")
    inner = tuple(sorted(terms, key=len))
    return [RandomFormula(inner, group, correlated) for group in groups]


def _algebra(tokens: list[Token], dot: tuple[str, ...] | None) -> Iterator[Token]:
    """Yield the formula's operators and numbers, and one token for each factor."""
    i = 0
    while i < len(tokens):
        token, end = tokens[i], i + 1
        if token.kind == "name" and end < len(tokens) and tokens[end].text == "(":
            depth = 0
            while depth or end == i + 1:
                depth += (tokens[end].text in "([") - (tokens[end].text in ")]")
                end += 1
            yield _factor(spell(tokens[i:end]))
        elif token.kind in ("name", "quoted"):
            yield _factor(quote(token.text.strip("`")))
        elif token.text == ".":
            if dot is None:
                raise ValueError("'.' has no meaning without X. Name the columns.")
            limits.DESIGN_COLUMNS.check(len(dot), "'.'", "Name the columns.")
            yield Token("sign", "(")
            for part in [_factor(quote(n)) for n in dot] or [Token("number", "1")]:
                yield from (Token("sign", "+"), part)
            yield Token("sign", ")")
        elif token.text in _OPERATORS or token.text.isdigit():
            yield token
        elif token.text == "|":
            raise ValueError(f"| has no meaning there. {_RANDOM}")
        elif token.text == "~":
            raise ValueError("nothing goes to the left of ~. The response is y.")
        else:
            raise ValueError(f"{show(token.text)} has no meaning there. {SYNTAX}")
        i = end


def _factor(source: str) -> Token:
    names = compile_factor(source).names
    if not names:
        raise ValueError(f"{show(source)} uses no column. Leave it out.")
    return Token("factor", quote(names[0]) if source.startswith("Q(") else source)
