"""How a model says which rates it has, and gets a `Predictor` for each."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np

from .._data.arrays import Array
from .._data.linalg import solve_definite
from .._data.messages import listing
from .._formula import Design, Linear, Variables, check_complete, variable_names
from .._formula.design import RandomTerm
from .effects import RANDOM, Term, Terms
from .fixed import read_fixed
from .links import IDENTITY, Link
from .parameters import Block, random_terms
from .rates import Predictor, Rates

DataT = TypeVar("DataT")

_LONGEST_MOVE = 3.0  # of any cell, so that one odd count cannot throw a start far


class Declared(ABC, Generic[DataT]):
    """Rates bound to data. They take their places in theta as they are added.

    It is never stored. A fitted estimator keeps the data, settings and blocks, and
    may build it again at any time, so building it emits no warning.

    Parameters
    ----------
    data
        The checked data, a `Record`.
    settings
        The estimator's arguments at the time of the fit, apart from its
        ``_data_arguments``, which are part of ``data``.
    blocks
        What was learnt in the fit, or None to learn it now.
    """

    #: Each rate that ``fixed`` may name, with its link.
    links: ClassVar[Mapping[str, Link]]

    def __init__(
        self,
        data: DataT,
        settings: Mapping[str, Any],
        blocks: Mapping[str, Block] | None = None,
    ) -> None:
        self.data, self.settings = data, settings
        self.learning = blocks is None
        self.blocks: dict[str, Block] = dict(blocks or {})
        self.fixed = read_fixed(settings.get("fixed"), self.links)
        #: The latest results of `remembered` methods.
        self.memory: dict[Any, Any] = {}
        self._added: dict[str, tuple[Predictor, Array]] = {}
        self.declare()
        if self.learning and self.random_terms:
            labels = self._spread_labels()
            self.blocks[RANDOM] = Block(
                RANDOM, labels, np.eye(len(labels)), idle=labels
            )
        if absent := [name for name in self.fixed if name not in self.blocks]:
            raise ValueError(
                f"fixed gives {listing(absent)}, but with these arguments the model "
                "has no such rate. Leave it out, or choose a model that has it."
            )

    @abstractmethod
    def declare(self) -> None:
        """Check the settings, and add each rate."""

    def add_rate(
        self, name: str, variables: Variables, weights: Array | None = None
    ) -> Predictor:
        """Add a rate over a grid, which needs its covariates in every used cell."""
        design = self.learn(name, variables)
        raw = design.build(variables, strict=False)
        check_complete(design, variables, raw.missing)
        return self.add(design, raw, variables.used, weights)

    def add_plain(self, name: str, terms: Sequence[str] = ("Intercept",)) -> Predictor:
        """Add parameters that have no formula, as a rate with a cell for each."""
        known, n = self.fixed.get(name, {}), len(terms)
        if any(known):
            raise ValueError(
                f"{name} has no formula, so fixed takes one number for it, but it has "
                f"the condition {listing(known)}. Write {{{name!r}: <number>}}."
            )
        if name not in self.blocks:
            self.blocks[name] = Block.plain(name, () if known else terms)
        cells = (
            np.full(n, known.get("", 0.0)),
            np.zeros(n, bool),
            np.full(n, bool(known)),
        )
        link, matrix = self.links.get(name, IDENTITY), np.eye(self.blocks[name].size, n)
        predictor = Predictor(link, self._first(name), matrix, *cells)
        self._added[name] = predictor, np.ones(n, dtype=bool)
        return predictor

    # The steps of `add_rate`, for a model that arranges cells between them.

    def formula(self, name: str) -> Any:
        """Return a rate's formula, to which a model may add terms of its own."""
        return self.settings[name]

    def names(self, name: str, dot: Collection[str] = ()) -> tuple[str, ...]:
        """Return the variables that a rate uses, even before it is learnt."""
        if name in self.blocks:
            return self.blocks[name].names
        return variable_names(name, self.formula(name), dot, self.fixed.get(name, {}))

    def learn(self, name: str, variables: Variables) -> Design:
        """Return the design of a rate's `formula`."""
        if name in self.blocks and (design := self.blocks[name].design):
            return design
        fixed = self.fixed.get(name, {})
        return Design.learn(name, self.formula(name), variables, fixed)

    def add(
        self,
        design: Design,
        raw: Linear,
        used: Array | None = None,
        weights: Array | None = None,
        scale: float = 1.0,
    ) -> Predictor:
        """Add a rate from its columns.

        ``used`` marks the cells in the likelihood, and ``weights`` says how many
        observations each stands for. A unit of theta changes it by about ``scale``.
        """
        name = design.parameter
        cells = ~raw.missing if used is None else ~raw.missing & used
        if name not in self.blocks:
            counts = None
            if self.settings.get("alpha"):
                counts = (cells * (1.0 if weights is None else weights))[cells]
            self.blocks[name] = Block.conditioned(design, raw, cells, counts, scale)
        self._added[name] = self.rotate(name, raw), cells
        return self._added[name][0]

    # Rates on other cells.

    def predictor(
        self, name: str, variables: Variables, *, strict: bool | Collection[str] = True
    ) -> Predictor:
        """Return a rate on other cells. See `Design.build` for ``strict``."""
        design = self.blocks[name].design
        assert design is not None
        return self.rotate(name, design.build(variables, strict=strict))

    def rotate(self, name: str, raw: Linear) -> Predictor:
        """Take a rate from the formula's columns to the fitted basis."""
        block, shape = self.blocks[name], raw.offset.shape
        rows = (
            block.transform.T @ raw.matrix.reshape(raw.offset.size, len(block.terms)).T
        )
        known = np.zeros(shape, dtype=bool) if raw.known is None else raw.known
        if raw.known is not None:
            rows[:, known.ravel()] = 0
        cells = rows.reshape(block.size, *shape), raw.offset, raw.missing, known
        predictor = Predictor(self.links[name], self._first(name), *cells)
        if raw.random is None:
            return predictor
        terms = (i for i, (rate, _) in enumerate(self.random_terms) if rate == name)
        random = np.ascontiguousarray(np.moveaxis(raw.random, -1, 0) * ~known)
        return replace(predictor, terms=tuple(terms), random=random)

    def cells(self, name: str) -> Predictor:
        """Return a rate on the cells in the likelihood, in one axis."""
        predictor, used = self._added[name]
        return predictor[used]

    def place(self, name: str) -> slice:
        """Return a rate's run of theta."""
        return slice(first := self._first(name), first + self.blocks[name].size)

    @property
    def cost(self) -> float:
        """Roughly how many numbers one evaluation of the likelihood handles."""
        cost = sum(predictor.matrix.size for predictor, _ in self._added.values())
        return cost * (3 * self.size if RANDOM in self.blocks else 1)

    def _first(self, name: str) -> int:
        first = 0
        for other, block in self.blocks.items():
            if other == name:
                return first
            first += block.size
        raise KeyError(name)

    @property
    def size(self) -> int:
        """The length of theta."""
        return sum(block.size for block in self.blocks.values())

    def near(self, rates: Rates | None = None, /, **wanted: Array | float) -> Rates:
        """Return the point that comes nearest to some rates, given on their grids.

        The other rates are as in ``rates``, or else near 0 on their link scale.
        """
        theta = np.zeros(self.size) if rates is None else rates.theta.copy()
        for name, (predictor, used) in self._added.items():
            if len(predictor.matrix) and (name in wanted or rates is None):
                goal = predictor.link(wanted[name]) if name in wanted else 0.0
                gap = np.where(used > predictor.known, goal - predictor.offset, 0.0)
                moments = predictor.rows.dot(gap.ravel())
                if self.blocks[name].design is not None:
                    # The columns are orthogonal, so a regression is one product.
                    moments /= np.square(predictor.rows).dot(used.ravel()) + 1e-300
                theta[predictor.place] = moments
        return Rates(theta)

    def moved(
        self, rates: Rates, rate: Predictor, change: Array, weights: Array
    ) -> Rates:
        """Change a rate on its link scale by weighted least squares, but not far."""
        weighted, theta = rate.rows * weights.ravel(), rates.theta.copy()
        step = solve_definite(weighted.dot(rate.rows.T), weighted.dot(change.ravel()))
        if step is not None:
            furthest = np.abs(step.dot(rate.rows))[weights.ravel() > 0].max(initial=0)
            theta[rate.place] += step / max(furthest / _LONGEST_MOVE, 1)
        return Rates(theta)

    # Random effects.

    @property
    def random_terms(self) -> list[tuple[str, RandomTerm]]:
        """Each random term, with the name of its rate."""
        return random_terms(self.blocks)

    def _spread_labels(self) -> tuple[str, ...]:
        """Name the entries of each Λ: a standard deviation, or else a correlation."""
        labels = []
        for (rate, term), layout in zip(
            self.random_terms, self.layout_of_effects(), strict=True
        ):
            for r, c in layout.entries:
                columns = dict.fromkeys(term.design.columns[k] for k in (r, c))
                kind = "sd" if r == c else "correlation"
                labels.append(
                    f"{kind}({rate}: {', '.join(columns)} | {term.grouping.name})"
                )
        return tuple(labels)

    def layout_of_effects(self) -> Terms:
        """Place the effects, with the terms that have most levels first."""
        terms = [
            Term(len(term.grouping.levels), len(term.scale), term.correlated)
            for _, term in self.random_terms
        ]
        entry = sum(b.size for name, b in self.blocks.items() if name != RANDOM)
        entries = entry + np.cumsum([0, *(len(term.entries) for term in terms)])
        first = 0
        # In this order, their Hessian has a sparse factor.
        for i in sorted(range(len(terms)), key=lambda i: -terms[i].levels):
            terms[i] = replace(terms[i], first=first, first_entry=int(entries[i]))
            first = terms[i].place.stop
        return tuple(terms)

    def level_grids(self) -> list[tuple[str, Array]]:
        """Return each random term's name, and its levels by the rows of its grid."""
        grids, rows = [], dict.fromkeys(self.blocks, 0)
        for rate, term in self.random_terms:
            cells = self._added[rate][0].random
            assert cells is not None
            codes = cells[rows[rate]].astype(np.intp)
            grids.append((term.grouping.name, codes.reshape(len(codes), -1)))
            rows[rate] += 1 + len(term.scale)
        return grids

    def growing(self) -> Self:
        """Return this model with random terms that add the levels that they meet."""
        blocks = {
            name: replace(block, design=block.design.grown()) if block.design else block
            for name, block in self.blocks.items()
        }
        return type(self)(self.data, self.settings, blocks)

    # The same rates on other data.

    def on(self, data: DataT) -> Self:
        """Return this model, with what it learnt, on other data."""
        return type(self)(data, self.settings, self.blocks)

    def copy(self, *cached: str) -> Self:
        """Return a copy to give other observations, without some cached properties."""
        model = copy.copy(self)
        model.memory = {}
        for name in cached:
            vars(model).pop(name, None)
        return model
