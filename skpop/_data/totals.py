"""Rows and columns of totals, which would pass for one more site or visit.

A real site may equal the sum of a few others. So sums count only if they cover the
whole table, and if their label or their size rules chance out.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from .arrays import Array
from .labels import Labels

# The chance below which a match is no coincidence: see tests/studies/totals.py.
_CHANCE = 3e-5
# The same, for a row whose label is blank or unlike the others.
_CHANCE_IF_ODD = 0.02
# Sites have gaps far more often than totals do, so a gap asks for more evidence.
_GAP_ODDS = 10
# Subtotals within subtotals, and a grand total, repeat the data up to three times.
_MOST_LEVELS = 3
_PLAIN = re.compile(r"\W*(grand |sub-?)?totals?\W*", re.IGNORECASE)
_WORD = re.compile(
    r"(?<![^\W\d_])((sub|del)?(tota(ls?|le|li|lt|al|ux|is)|sum(s|me|men|ma|a)?)|somm?[ae]"
    r"|(ins)?gesamt\w*|\w*ergebnis|\w+(summe|totaal)|all|overall|i alt|yhteensä|kokku"
    r"|razem|ogółem|celkem|součet|spolu|skupaj|ukupno|összesen|(ara )?toplam|kopā"
    r"|iš viso|samtals|jumla\w?|tổng|итого?|всего|сумма|разом|всього|общо|σύνολο|σ|∑"
    r"|المجموع|סה.כ|कुल|รวม)(?![^\W\d_])|[合総总總小][計计]|[합총소]계",
    re.IGNORECASE,
)
_NONE = np.empty(0, dtype=np.intp)


def says_total(label: Any, *, plainly: bool = False) -> bool:
    """Tell whether a label has a word for a total, or is ``plainly`` nothing else."""
    if not isinstance(label, str):
        return False
    return bool(_PLAIN.fullmatch(label) if plainly else _WORD.search(label[:200]))


def refuse_totals(
    counts: Array, rows: Labels, what: str, noun: str, names: Sequence[Array] = ()
) -> None:
    """Refuse rows of ``counts`` that add up the others.

    ``names`` are further columns that may label the rows.
    """
    found = find_totals(counts, [*rows.levels, *names])
    if len(found):
        holds, them = ("holds", "it") if len(found) == 1 else ("hold", "them")
        raise ValueError(
            f"{what} must hold no totals, which would count the animals twice, but "
            f"{rows.describe(found, noun)} {holds} sums of the other {noun}s. Drop "
            f"{them}, with any other totals or subtotals."
        )


def find_totals(counts: Array, names: Sequence[Array] = ()) -> Array:
    """Return the positions of the rows that are totals or subtotals of the others.

    ``counts`` is (rows, columns), with NaN for a gap. Each of ``names`` has a label
    for every row.
    """
    values = np.fmax(counts, 0.0)
    sizes = np.einsum("ij->i", values)  # several times quicker than sum, on few columns
    everything = sizes.sum()
    if len(values) < 3 or not 0 < everything < 2**53:
        return _NONE
    top = int(sizes.argmax())
    for labels in names:
        if says_total(labels[top]):
            named = np.array([says_total(label) for label in labels])
            if add_up(values, named):
                return np.flatnonzero(named)
            # A total outlives the rows that were since corrected or filtered out.
            plain = np.flatnonzero([says_total(v, plainly=True) for v in labels])
            if plain.tolist() == [top]:
                return plain

    def unlikely(chance: float) -> bool:
        if chance > _CHANCE_IF_ODD:
            return False
        return chance < _CHANCE or any(_is_odd(labels, top) for labels in names)

    rows = sizes.nonzero()[0]
    others = rows[rows != top]
    filled = ~np.isnan(counts[top])
    whole = np.einsum("ij->j", values)
    sums, total = whole[filled], values[top, filled]
    if not np.count_nonzero(sums != 2 * total):
        chance = _chance(values[others][:, filled])
        if values[:, ~filled].any():
            chance *= _GAP_ODDS
        return np.array([top]) if unlikely(chance) else _NONE
    grand = [] if np.count_nonzero(sums != 3 * total) else [top]
    # Two blocks take five rows, and with their sums they hold each animal twice.
    if len(rows) < 5 or (np.count_nonzero(whole % 2) and not grand):
        return _NONE
    rows = others if grand else rows
    for order in (rows, rows[::-1]):
        blocks = _blocks(values, sizes, order)
        if len(blocks) > 1:
            chances = [_chance(values[block[:-1]], free=True) for block in blocks]
            if unlikely(float(np.prod(chances))):
                return np.sort([*grand, *(block[-1] for block in blocks)])
    return _NONE


def add_up(values: Array, chosen: Array) -> bool:
    """Tell whether the rows of a mask hold the sum of the rest, once or more."""
    ours, rest = values[chosen].sum(axis=0), values[~chosen]
    if np.count_nonzero(rest.any(axis=1)) < 2:
        return False
    sums = rest.sum(axis=0)[ours > 0]
    times = range(1, _MOST_LEVELS + 1)
    return bool(sums.size) and any(np.all(ours[ours > 0] == k * sums) for k in times)


def _blocks(values: Array, sizes: Array, order: Array) -> list[Array]:
    """Split rows into blocks that each end in their sum, or return none."""
    before = np.concatenate([[0], np.cumsum(sizes[order])])
    blocks, end = [], len(order)
    while end:
        last = order[end - 1]
        start = int(np.searchsorted(before, before[end - 1] - sizes[last]))
        if not np.array_equal(values[order[start : end - 1]].sum(axis=0), values[last]):
            return []
        blocks.append(order[start:end])
        end = start
    return blocks


def _chance(parts: Array, *, free: bool = False) -> float:
    """Estimate, on the high side, the chance that a real row is the sum of these.

    It must be as large as all of them together, under a tail as heavy as Pareto's
    with index 3. It must also split between the columns just as they do. With
    ``free``, any other number of rows would have done as well.
    """
    if np.count_nonzero(parts, axis=0).max(initial=0) < 2:  # copies, with nothing added
        return 1.0
    sizes = parts.sum(axis=1)
    # Flocks are counted in round numbers, which match more easily.
    step = max(1, np.gcd.reduce(parts.astype(np.int64), axis=None))
    parts, sizes = parts / step, sizes / step
    total, sums = sizes.sum(), parts.sum(axis=0)
    ratio = total / sizes.max()
    level = 3 / (total * ratio**3) * (2 * ratio if free else 1)
    residuals = parts - np.outer(sizes, sums / total)
    variances = np.minimum(np.sum(residuals**2, axis=0), sums)
    split = np.prod((1 + 4 * np.pi * np.sort(variances)[:-1]) ** -0.5)
    return float(min(1, level * split))


def _is_odd(labels: Array, row: int) -> bool:
    """Tell whether a label is blank, or has no digit, where most others differ."""

    def form(label: Any) -> int:
        text = "" if label is None else str(label).strip()
        if text in ("", "nan", "NaT", "<NA>"):
            return 0
        return 2 if re.search(r"\d", text) else 1

    own = form(labels[row])
    return bool(own < 2 and np.mean([form(v) > own for v in labels[:1000]]) > 0.6)
