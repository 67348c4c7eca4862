"""How one more animal would move the rates, with τ on its own scale.

On the logit scale a τ of 0 or 1 cannot move, and would seem to be known exactly. So
transience gets new coordinates here, in which τ itself changes at a steady pace.

Random effects follow theta as further coordinates, each with a standard normal prior.
Their spreads are held as fitted.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import expit

from .._data import limits
from .._data.arrays import Array, nonzero_cells
from .._fit.derivatives import Derivatives, sum_to
from .._fit.dual import Dual, chain
from .._fit.effects import count, spread
from .._fit.rates import Predictor, Rates, remembered
from ._data import weighted_sums
from ._likelihood import ResidentLikelihood, in_blocks
from ._terms import Terms

_EDGE = 1e-4  # a τ this near to 0 or 1 is on the boundary
#: τ's slope by its logit is taken as no less, which is well inside that boundary.
LEAST_SLOPE = 1e-6
_FLAT = 1e-7  # as for the covariance, less information than this is none
_OPEN = 1e-3  # with less information, the standard error of τ would be over 30
_MOVED = 1e-3  # the share of a cell's squared slope that puts it on such a direction


class Influence:
    """The information at a maximum, in those coordinates.

    With no flat direction and no random effects, ``root`` may give a square root of
    the covariance.

    Attributes
    ----------
    response
        One more animal moves the fit by this @ its score.
    """

    def __init__(
        self, model: ResidentLikelihood, rates: Rates, root: Array | None = None
    ) -> None:
        rates = by_each_effect(rates)
        self._logits, self.width = model.logits(rates), rates.width
        logit = self._logits[1]
        slope = np.maximum(expit(logit.value) * expit(-logit.value), LEAST_SLOPE)
        if root is not None and slope.min() >= _EDGE:  # any coordinates will do
            self._transience: Dual = chain(expit(logit.value), (logit, slope))
            self.response = root @ root.T
            return
        used, place = model.used["transience"], model.rate["transience"].place
        slopes, basis = logit.slopes * slope, np.eye(self.width)
        self._basis = basis[place, place]  # a view
        if n := len(self._basis):
            rows = slopes[:n, used[:, : logit.shape[1]]].T
            self._basis[:] = np.linalg.inv(np.linalg.qr(rows, "r"))
            slopes[:n] = np.tensordot(self._basis.T, slopes[:n], 1)
        self._transience = Dual(expit(logit.value), slopes, logit.first)
        edge, into = slope < _EDGE, Derivatives(self.width)
        curvature = np.where(edge, 0, -np.tanh(logit.value / 2) / slope)
        model.add_terms(self._logits, self._transience, curvature, edge, into)
        if model.penalty is not None:
            fixed = basis[: model.size]
            into.hessian -= fixed.T @ model.penalty @ fixed
        effects = np.arange(model.size, self.width)
        into.hessian[effects, effects] -= 1
        information, axes = np.linalg.eigh(-into.hessian)
        information = np.abs(information)
        some = information > max(_FLAT, 1e-14 * information.max(initial=0))
        self.response = axes[:, some] / information[some] @ axes[:, some].T
        self.response[place] = self._basis @ self.response[place]
        self._open = axes[place][:, information < _OPEN]

    def unidentified(self, transience: Predictor) -> Array:
        """Tell which cells could take any τ just as well.

        Where no resident returns, for one, neither does an unknown, whatever τ is.
        """
        direction = transience.rows.T @ self._basis
        drift = np.square(direction @ self._open).sum(axis=1)
        moved = drift > _MOVED * np.square(direction).sum(axis=1)
        return moved.reshape(transience.shape)

    def scores(self, model: ResidentLikelihood) -> Iterator[tuple[slice, Array]]:
        """Yield runs of pooled histories, with the score of one animal of each."""
        pooled, inputs = (
            model.pooled,
            [self._logits[0], self._transience, self._logits[2]],
        )
        width = max(self.width // 4, 8 * len(model.data.intervals))
        for run in in_blocks(len(pooled.kind), width):
            kinds = pooled.kind[run]
            slopes = Terms(model.chances(self._logits, kinds), pooled.each[run]).slopes
            scores = np.zeros((len(kinds), self.width))
            for x, place, slope in zip(inputs, model.places, slopes, strict=True):
                scores[:, x.place] += _by_row(x, place[kinds], slope)
            yield run, scores


def by_each_effect(rates: Rates) -> Rates:
    """Return the point with slopes by theta, and then by each standardised effect."""
    if rates.effects is None:
        return rates.with_slopes
    terms, size = rates.effects.terms, len(rates.theta)
    limits.DESIGN_COLUMNS.check(
        count(terms),
        "the variance of a size, with a column for each random effect,",
        "Use coarser levels, or fit a part of the scheme at a time.",
    )
    root = spread(terms, rates.theta).T.toarray()
    seeds = tuple((size + term.first, term.table(root[term.place])) for term in terms)
    return replace(rates, sloped=True, effects=replace(rates.effects, seeds=seeds))


@remembered
def influence(model: ResidentLikelihood, rates: Rates) -> Influence:
    """Return the influence at a maximum."""
    return Influence(model, rates)


def _by_row(x: Dual, rows: Array, slopes: Array) -> Array:
    """Carry slopes by some rows of ``x`` through it, without summing the rows."""
    slopes = sum_to(slopes, (len(rows), x.shape[1]))
    if len(x) == 1:
        return slopes @ x.rows.T
    row, interval = nonzero_cells(slopes)
    cells = rows[row] * x.shape[1] + interval
    return weighted_sums(row, len(rows), slopes[row, interval], cells, x.rows.T)
