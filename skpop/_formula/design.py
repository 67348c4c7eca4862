"""Design matrices: a formula with what it learnt, applied to variables."""

import itertools
import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._data import limits
from .._data.arrays import Array
from .._data.linalg import inverse_of_upper, triangular
from .._data.messages import listing, show
from .._data.storage import Record
from ..exceptions import DataWarning
from . import contrasts
from .conditions import Condition, expression, known_cells, learn_conditions
from .factor import Factor, evaluate_factor
from .grouping import Grouping
from .notes import constant_notes, fitted_note
from .parse import Formula, RandomFormula, parse
from .syntax import compile_factor, is_spline
from .transforms import State, row_product
from .variables import Variables

# A run of columns: its factors, each with whether its first level is left out.
Coding = tuple[tuple[str, bool], ...]
# A mean that is this share of the root mean square lies seven deviations from 0.
_OFF_CENTRE = 0.99


@dataclass(frozen=True)
class Linear:
    """A formula's columns over a grid of cells; zero in those that are missing.

    In the ``known`` cells, which are fixed, the offset alone is the predictor.
    """

    matrix: Array  # (*grid, coefficients)
    offset: Array  # grid
    missing: Array  # grid
    known: Array | None = None  # grid
    #: (*grid, rows): for each random term, the level and then its columns.
    random: Array | None = None

    def __getitem__(self, key: Any) -> "Linear":
        """Select cells as NumPy would."""
        known = None if self.known is None else self.known[key]
        cells = self.matrix[key], self.offset[key], self.missing[key], known
        return Linear(*cells, None if self.random is None else self.random[key])

    def columns_in(self, cells: Array) -> Array:
        """Return ``matrix[cells]`` for a mask of the grid, but sooner."""
        rows = self.matrix.reshape(cells.size, self.matrix.shape[-1])
        return rows.compress(cells.ravel(), axis=0)


@dataclass(frozen=True, eq=False)
class RandomTerm(Record, tag="random.design"):
    """The columns whose coefficients vary between levels, and the size of each.

    Attributes
    ----------
    basis
        Makes the scaled columns orthonormal, if their effects may be correlated. So
        raw units, such as years, converge as centred ones do.
    off_centre
        The columns that lie far from 0, and have no such intercept to make up for it.
    """

    design: "Design"
    grouping: Grouping
    correlated: bool
    scale: Array
    basis: Array | None = None
    off_centre: tuple[str, ...] = ()

    @classmethod
    def learn(
        cls, parameter: str, formula: RandomFormula, variables: Variables
    ) -> Self:
        """Learn the levels and the columns."""
        grouping = Grouping.learn(formula.group, variables, f"The {parameter} formula")
        design = Design.of(parameter, Formula(formula.terms, ()), variables)
        raw = design.build(variables, strict=False)
        used = ~raw.missing & (True if variables.used is None else variables.used)
        scale = np.sqrt(np.square(raw.matrix[used]).mean(axis=0))
        if not used.any() or np.linalg.matrix_rank(
            raw.matrix[used] / np.where(scale, scale, 1)
        ) < len(scale):
            raise ValueError(
                f"In the {parameter} formula, the columns of {formula} must vary apart "
                "from one another, but they do not. Leave one out."
            )
        columns, basis = raw.matrix[used] / scale, None
        far = (np.abs(columns.mean(axis=0)) > _OFF_CENTRE) & (np.ptp(columns, 0) > 0)
        if formula.correlated and len(scale) > 1:
            upper = triangular(columns / np.sqrt(len(columns)))
            basis = inverse_of_upper(upper * np.sign(upper.diagonal())[:, None])
            far &= "Intercept" not in design.columns
        names = tuple(itertools.compress(design.columns, far))
        return cls(design, grouping, formula.correlated, scale, basis, names)

    def cells(self, matrix: Array) -> Array:
        """Take raw columns to those whose effects are fitted."""
        scaled = matrix / self.scale
        return scaled if self.basis is None else scaled @ self.basis

    @property
    def to_columns(self) -> Array:
        """The matrix that takes fitted effects to those of the scaled columns."""
        return np.eye(len(self.scale)) if self.basis is None else self.basis

    @property
    def formula(self) -> RandomFormula:
        """The term as it was parsed."""
        group = tuple(self.grouping.learnt)
        return RandomFormula(self.design.terms, group, self.correlated)


@dataclass(frozen=True, eq=False)
class Design(Record, tag="design"):
    """All that is needed to build a formula's columns for any rows."""

    parameter: str
    terms: tuple[tuple[str, ...], ...]
    offsets: tuple[str, ...]
    codings: tuple[Coding, ...]
    learnt: dict[str, list[State]]
    columns: tuple[str, ...]
    fixed: tuple[Condition, ...] = ()
    random: tuple[RandomTerm, ...] = ()

    @classmethod
    def learn(
        cls,
        parameter: str,
        text: Any,
        variables: Variables,
        fixed: Mapping[str, float] | None = None,
    ) -> Self:
        """Parse a formula, and learn its levels and transforms where not fixed."""
        formula = parse(parameter, text, variables.dot, variables.names)
        conditions = learn_conditions(parameter, fixed or {}, variables)
        if conditions:
            known = ~np.isnan(known_cells(parameter, conditions, variables)[0])
            variables = variables.without(known)
            if not np.any(variables.used):
                return cls(parameter, (), (), (), {}, (), conditions)
        return cls.of(parameter, formula, variables, conditions)

    @classmethod
    def of(
        cls,
        parameter: str,
        formula: Formula,
        variables: Variables,
        conditions: tuple[Condition, ...] = (),
    ) -> Self:
        """Learn a parsed formula's levels and transforms."""
        user = f"The {parameter} formula"
        factors = {
            source: evaluate_factor(source, variables, None, user)
            for source in formula.factors
        }
        codings: list[Coding] = []
        width = 0
        for coding in _codings(formula, factors):
            codings.append(coding)
            width += math.prod(_width(factors[f], less) for f, less in coding)
            if width > limits.DESIGN_COLUMNS.most:
                limits.DESIGN_COLUMNS.check(
                    width,
                    f"the {parameter} formula, up to {show(':'.join(dict(coding)))},",
                    "Leave out any column that identifies rows, or some interactions.",
                )
        columns = tuple(name for c in codings for name in _column_names(c, factors))
        learnt = {source: factor.learnt for source, factor in factors.items()}
        parts = formula.terms, formula.offsets, tuple(codings), learnt, columns
        random = (RandomTerm.learn(parameter, f, variables) for f in formula.random)
        return cls(parameter, *parts, conditions, tuple(random))

    @property
    def formula(self) -> Formula:
        """The parsed formula, with ``.`` written out."""
        return Formula(self.terms, self.offsets, tuple(r.formula for r in self.random))

    @property
    def fixed_part(self) -> Formula:
        """The formula without its random terms."""
        return Formula(self.terms, self.offsets)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The variables that the formula and the conditions use."""
        return _names(self.parameter, self.formula, [c.text for c in self.fixed])

    def notes(self) -> list[Warning]:
        """Return the warnings that this formula deserves on the fitted data."""
        user = f"The {self.parameter} formula"
        states = (s for own in self.learnt.values() for s in own if s)
        found = (fitted_note(user, state) for state in states)
        notes = list({str(note): note for note in found if note}.values())
        for term in self.random:
            for name in term.off_centre:
                message = (
                    f"{user} has {term.formula}, but {name} lies far from 0, where all "
                    "the levels' lines are made to meet or be unrelated to their "
                    "slopes. So the slopes' spread comes out too low, and a trend's "
                    f"interval too narrow. Write center({name}) in the random term."
                )
                notes.append(DataWarning(message))
        return notes + constant_notes(user, self.terms, self.learnt)

    def build(
        self, variables: Variables, *, strict: bool | Collection[str] = True
    ) -> Linear:
        """Build the columns.

        An unseen category is missing, or an error if ``strict`` holds or names it.
        """
        user = f"The {self.parameter} formula"
        shape = variables.shape
        limits.DESIGN_CELLS.check(
            math.prod(shape) * len(self.columns),
            f"the {self.parameter} formula",
            "Use fewer terms, or fewer rows at a time.",
        )
        factors, known = {}, None
        missing = np.zeros(shape, dtype=bool)
        if self.fixed:
            values, unsure = known_cells(self.parameter, self.fixed, variables)
            known = np.broadcast_to(~np.isnan(values), shape).copy()
            variables = variables.without(known)
            missing |= unsure | (not (self.terms or self.offsets or self.random))
        for source, learnt in self.learnt.items():
            factor = factors[source] = evaluate_factor(source, variables, learnt, user)
            if factor.unseen and _is_strict(source, strict):
                raise ValueError(
                    f"{user} was fitted with the categories "
                    f"{listing(factor.levels or [], 10)} of {source}, but X has the "
                    f"unseen category {listing(factor.unseen)}. Correct it, or fit "
                    "with data that include it."
                )
            missing |= factor.missing
        random = self._random_cells(variables, missing, strict) if self.random else None
        matrix = np.empty((*shape, len(self.columns)))
        end = 0
        for coding in self.codings:
            block = row_product([_columns(factors[f], less) for f, less in coding])
            start, end = end, end + block.shape[-1]
            matrix[..., start:end] = block
        offset = np.zeros(shape)
        for source in self.offsets:
            offset += factors[source].values[..., 0]
        if np.count_nonzero(missing):
            matrix[missing] = offset[missing] = 0
        if known is None:
            return Linear(matrix, offset, missing, None, random)
        offset = np.where(known, values, offset)
        return Linear(matrix, offset, missing & ~known, known, random)

    def _random_cells(
        self, variables: Variables, missing: Array, strict: bool | Collection[str]
    ) -> Array:
        """Return `Linear.random`, and add the cells that lack it to ``missing``."""
        parts = []
        for term in self.random:
            codes = term.grouping.codes(variables, f"The {self.parameter} formula")
            raw = term.design.build(variables, strict=strict)
            parts += [np.broadcast_to(codes, missing.shape)[..., None]]
            parts += [term.cells(raw.matrix)]
            missing |= raw.missing
        return np.concatenate(parts, axis=-1) * ~missing[..., None]

    def in_steps_of(self, unit: float) -> Self:
        """Return a copy in which an effect of 1 changes the rate by about ``unit``."""
        random = (replace(r, scale=r.scale / unit) for r in self.random)
        return replace(self, random=tuple(random))

    def grown(self) -> "Design":
        """Return a copy whose random terms add the levels that they meet."""
        random = (replace(r, grouping=r.grouping.grown()) for r in self.random)
        return replace(self, random=tuple(random))


def _is_strict(source: str, strict: bool | Collection[str]) -> bool:
    if isinstance(strict, bool):
        return strict
    return any(name in strict for name in compile_factor(source).names)


def variable_names(
    parameter: str, text: Any, dot: Collection[str], conditions: Collection[str]
) -> tuple[str, ...]:
    """Return the variables that a rate will use. See `Design.names`."""
    formula = parse(parameter, text, tuple(dot))
    return () if "" in conditions else _names(parameter, formula, conditions)


def check_complete(design: Design, variables: Variables, missing: Array) -> None:
    """Refuse cells in the likelihood that have no rate."""
    gaps = missing if variables.used is None else missing & variables.used
    if not gaps.any():
        return
    user = f"The {design.parameter} formula"
    for name in design.names:
        if name not in variables.finer:
            lacking = variables.get(name, user, learning=False).missing & gaps
            if lacking.any():
                ending = variables.advise and variables.advise(name, lacking)
                usual = (
                    f"{variables.where(lacking)}. Fill it in, or leave it out of the "
                    "formula. Dropping the rows would lower any size estimated."
                )
                raise ValueError(
                    f"{user} needs {name!r}, but it is missing{ending or usual}"
                )
    raise ValueError(
        f"{user} gives no rate{variables.where(gaps)}, for a category that was unseen "
        "in the fit. Correct it, or fit with data that include it. In "
        "cross-validation, shuffle and stratify the folds."
    )


def _names(
    parameter: str, formula: Formula, conditions: Collection[str]
) -> tuple[str, ...]:
    if not conditions:
        return formula.names
    sources = (expression(parameter, text) for text in conditions if text)
    more = (name for source in sources for name in compile_factor(source).names)
    return tuple(dict.fromkeys([*formula.names, *more]))


def _codings(formula: Formula, factors: dict[str, Factor]) -> Iterator[Coding]:
    """Code each term so that it adds just what the earlier ones do not span.

    A term spans one piece for each subset of its categorical factors, all reduced.
    Two new pieces that differ in one factor merge, with that factor coded in full.
    """
    spanned: set[frozenset[str]] = set()
    for term in formula.terms:
        numeric = [f for f in term if factors[f].levels is None]
        categorical = [f for f in term if f not in numeric]
        if not categorical and frozenset(term) not in spanned:
            spanned.add(frozenset(term))
            yield tuple([(f, False) for f in term])
            continue
        limits.DESIGN_COLUMNS.check(
            2 ** len(categorical), show(":".join(term)), "Use fewer interactions."
        )
        pieces: list[dict[str, bool]] = []
        for size in range(len(categorical) + 1):
            for subset in itertools.combinations(categorical, size):
                if (key := frozenset([*numeric, *subset])) not in spanned:
                    spanned.add(key)
                    pieces.append(dict.fromkeys(subset, True))
        for factor in reversed(categorical):  # patsy's order
            by_key = {frozenset(piece.items()): piece for piece in pieces}
            for key_without in list(by_key):
                partner = by_key.get(key_without | {(factor, True)})
                if partner is not None and factor not in by_key[key_without]:
                    partner[factor] = False
                    del by_key[key_without]
            pieces = list(by_key.values())
        for piece in pieces:
            yield tuple(
                (f, piece.get(f, False)) for f in term if f in (*numeric, *piece)
            )


def _width(factor: Factor, reduced: bool) -> int:
    if factor.levels is None:
        return factor.values.shape[-1]
    return len(factor.levels) - reduced


def _column_names(coding: Coding, factors: dict[str, Factor]) -> list[str]:
    parts = []
    for source, reduced in coding:
        factor = factors[source]
        name = source[1:-1] if source.startswith("`") else source
        if factor.levels is not None:
            suffixes = contrasts.suffixes(factor.learnt[-1], reduced)
            parts.append([name + suffix for suffix in suffixes])
        elif source.startswith("poly(") or is_spline(source):
            parts.append([f"{name}[{i + 1}]" for i in range(_width(factor, False))])
        else:
            parts.append([name] * _width(factor, False))
    return [":".join(names) or "Intercept" for names in itertools.product(*parts)]


def _columns(factor: Factor, reduced: bool) -> Array:
    if factor.levels is None:
        return factor.values
    return contrasts.columns(factor.learnt[-1], factor.values, reduced)
