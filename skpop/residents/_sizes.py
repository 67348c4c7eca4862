"""The residents that were really present, and what chance alone leaves open of them.

A kept animal is present for certain from its first capture to its last, and before and
after with a chance w. The residents that were not kept are Poisson, with the mean U.
So a period's number has the mean Σw + U, and the variance Σw(1 − w) + U.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from .._capture.combining import any_of
from .._data.arrays import Array, adding
from .._fit.dual import Values, chain, value_of, weighted
from .._fit.rates import Rates
from .._fit.recurrences import Recurrence, following, preceding
from ._chances import CELLS_PER_RUN, Chances, Episodes, Kept
from ._likelihood import KeptLikelihood


def initial(model: KeptLikelihood, rates: Rates) -> Values:
    """Return each group's B₁, as a column."""
    return np.exp(rates.linear(model.initial))[:, None]


def present(model: KeptLikelihood, rates: Rates) -> Values:
    """Return the number of residents, by (group, period)."""
    beyond, others = [], []
    for c, kept in model.chances(rates):
        unit = (c.never_seen + c.brief).sum(2) + _beyond(c, None, c.brief, c.brief)
        others.append(unit.T[c.run.kind])
        parts = [_beyond(c, *ends).T for ends in _ends(model, c, kept)]
        beyond.append(np.concatenate(parts) if len(parts) > 1 else parts[0])
    known = model.catch.known(model.data) + model.by_group(beyond)
    return known + initial(model, rates) * model.by_group(others)


def unrecognised(model: KeptLikelihood, rates: Rates) -> Values:
    """Return the residents expected among those not kept, by (group, period)."""
    runs = (c for c, _ in model.chances(rates))
    parts = [c.brief.sum(2).T[c.run.kind] for c in runs]
    return initial(model, rates) * model.by_group(parts)


def _ends(
    model: KeptLikelihood, c: Chances, kept: Kept
) -> Iterator[tuple[Array, Values, Values]]:
    """Yield some groups' kinds, and their first and last captures by likely node."""
    run, episodes, n_periods = c.run, kept.episodes, c.run.shape[0]
    group = np.searchsorted(run.groups, model.catch.group[kept.animals])
    step = max(1, c.step // n_periods)
    for start in range(0, len(run.groups), step):
        kind = run.kind[start : start + step]
        own = slice(*np.searchsorted(group, [start, start + step]))
        rows, codes = np.unique(kept.codes[own], return_inverse=True)
        number = model.catch.kept[kept.animals[own]]
        shape = n_periods * len(kind), len(rows)
        cells = [
            end[kept.codes[own]] * len(kind) + group[own] - start
            for end in (episodes.first, episodes.last)
        ]
        sums = [adding(shape, cell, codes, number) for cell in cells]
        ends: list[Values] = [np.zeros((shape[0], c.psi.shape[2]))] * 2
        for part, chance in c.in_parts(episodes.factors[rows]):
            likely = np.exp(chance.log - any_of(chance).log[:, None])
            ends = [
                e + weighted(s[:, part], likely)
                for e, s in zip(ends, sums, strict=True)
            ]
        first, last = (end.reshape(n_periods, len(kind), -1) for end in ends)
        yield kind, first, last


def _beyond(c: Chances, kind: Array | None, first: Values, last: Values) -> Values:
    """Return those present before their ``first`` capture, or after their ``last``."""
    logs = [c.psi, c.chi, *c.unseen_steps]
    if kind is not None and c.run.shape[1] > 1:
        logs = [log[:, kind] for log in logs]
    before = _unseen(first, logs[0], logs[2], forward=False)
    return before + _unseen(last, logs[1], logs[3], forward=True)


def _unseen(caught: Values, end: Values, step: Values, *, forward: bool) -> Values:
    """Carry the animals ``caught`` onwards or back in time, and sum over the nodes.

    ``end`` is the log of χ or ψ, and ``step`` that of an interval spent unseen.
    """
    scale, share = np.exp(value_of(end)), np.exp(value_of(step))
    steps, new = Recurrence(share, caught.shape), value_of(caught) / scale
    total = steps.solve(new, forward=forward)
    carried = share * (total if forward else following(total))
    value = scale * (preceding(carried) if forward else carried)
    parts = (caught, 1 / scale, 0), (end, -new, 0), (step, carried, int(forward))
    whole = steps.chain(total, *parts, forward=forward)
    return chain(value, (whole, scale), (end, scale * total), (caught, -1.0)).sum(2)


def noise(model: KeptLikelihood, rates: Rates) -> tuple[Any, Any]:
    """Return the errors that remain at known rates, of `present` and `unrecognised`.

    A group has two sources for each period. One is the number of residents caught then
    but not kept. The others are a root of the covariance of all else.
    """
    sizes, roots, counts = initial(model, rates), [], []
    for c, kept in model.chances(rates):
        run, (n_periods, n), size = c.run, c.run.shape, sizes[c.run.groups]
        brief = c.brief.reshape(n_periods * n, -1)
        number = np.maximum(brief.sum(axis=1), 1e-300)
        period, kind = np.divmod(np.arange(len(number)), n)
        episodes = Episodes(kind, period, period, None)
        mean, spread = _moments(c, episodes, slice(None), brief / number[:, None])
        spread = (spread * number[:, None, None]).reshape(n_periods, n, n_periods, -1)
        covariance = size[..., None] * (spread.sum(axis=0) + _never_seen(c))[run.kind]
        covariance += _kept_covariance(model, c, kept)
        counts.append(count := size * number.reshape(n_periods, n).T[run.kind])
        loadings = mean.reshape(n_periods, n, -1).transpose(1, 2, 0)[run.kind]
        variances, axes = np.linalg.eigh(np.nan_to_num(covariance, posinf=0, neginf=0))
        rest = axes * np.sqrt(np.maximum(variances, 0))[:, None]
        roots.append(np.concatenate([loadings * np.sqrt(count)[:, None], rest], axis=2))
    root = model.by_group(roots) * model.data.worked[..., None]
    own = np.sqrt(model.by_group(counts))[..., None] * np.eye(*root.shape[1:])
    return _block_diagonal(root), _block_diagonal(own)


def _moments(
    c: Chances, episodes: Episodes, part: slice, likely: Array
) -> tuple[Array, Array]:
    """Return the mean and covariance of an animal's presence in each period."""
    kind, first, last = (values[part] for values in episodes[:3])
    before, after = (logs.swapaxes(0, 1) for logs in c.stays())
    early = np.minimum(before[kind] - before[kind, first][:, None], 0)
    chance = np.exp(early + np.minimum(after[kind] - after[kind, last][:, None], 0))
    weighed, period = chance * likely[:, None], np.arange(chance.shape[1])
    mean, both = weighed.sum(axis=2), weighed @ chance.swapaxes(1, 2)
    # On one side of the captures, presence further out implies that nearer in.
    side = (period > last[:, None]) * 1 - (period < first[:, None])
    further = np.minimum(mean[:, :, None], mean[:, None])
    both = np.where(side[:, :, None] == side[:, None], further, both)
    return mean, both - mean[:, :, None] * mean[:, None]


def _kept_covariance(model: KeptLikelihood, c: Chances, kept: Kept) -> Array:
    groups, n_periods = c.run.groups, c.run.shape[0]
    group = np.searchsorted(groups, model.catch.group[kept.animals])
    shape = len(groups), len(kept.number)
    sums = adding(shape, group, kept.codes, model.catch.kept[kept.animals])
    total = np.zeros((len(groups), n_periods, n_periods))
    step = max(1, CELLS_PER_RUN // (n_periods * max(n_periods, c.psi.shape[2])))
    for part in (slice(i, i + step) for i in range(0, shape[1], step)):
        chance = c.of(kept.episodes.factors[part])
        likely = np.exp(chance.log - any_of(chance).log[:, None])
        total += weighted(sums[:, part], _moments(c, kept.episodes, part, likely)[1])
    return total


def _never_seen(c: Chances) -> Array:
    """Return those never caught that are present in two periods, by kind."""
    (before, after), period = c.stays(), np.arange(c.run.shape[0])
    early, late = np.minimum.outer(period, period), np.maximum.outer(period, period)
    logs = before[early] + after[late] + c.shares.log
    return np.exp(logs).sum(axis=3).transpose(2, 0, 1)


def _block_diagonal(blocks: Array) -> Any:
    n, height, width = blocks.shape
    block, row, column = np.nonzero(blocks)
    places = block * height + row, block * width + column
    return sparse.csr_array(
        (blocks[block, row, column], places), (n * height, n * width)
    )
