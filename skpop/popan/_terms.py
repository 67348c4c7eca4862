"""The likelihood's terms where the animals of a kind are alike, so that sums do."""

import numpy as np
from scipy.special import xlogy

from .._data.arrays import Array
from .._fit.derivatives import Derivatives
from .._fit.dual import value_of
from .._fit.recurrences import following, preceding
from .._fit.unseen import unseen_term
from ._chances import Chances
from ._data import Tally


def histories_term(chances: Chances, tally: Tally) -> Array:
    """Return each kind's Σ ln Pr(h)."""
    return np.add.reduce(
        xlogy(tally.first, chances.psi)
        + tally.caught * chances.log_p
        + tally.missed * chances.log_q
        + tally.survived * chances.log_s
        + xlogy(tally.last, value_of(chances.never_again))
    )


def size_term(chances: Chances, tally: Tally, unseen: Array) -> tuple[Array, ...]:
    """Return the rest of the full likelihood, and two derivatives by ln f₀."""
    never = value_of(chances.never_seen)
    log_never = np.log(never)
    if np.count_nonzero(never > 0.5):  # the share seen has more digits
        seen = np.minimum((chances.psi * chances.p).sum(axis=0), 0.5)
        log_never = np.where(never < 0.5, log_never, np.log1p(-seen))
    term, *derivatives = unseen_term(tally.seen, unseen, log_never)
    return term - tally.log_orders, *derivatives


def add_derivatives(
    into: Derivatives, chances: Chances, tally: Tally, by_never_seen: Array
) -> None:
    """Add the derivatives of the histories' terms, and of ``by_never_seen`` × P₀.

    ``by_x`` is the derivative of that sum with respect to x. Each recursion is run in
    reverse for those, so the second derivatives of ψ and χ are never formed.
    """
    p, q, s, slope, psi = chances.p, chances.q, chances.s, chances.slope, chances.psi
    unmarked, never_again = chances.unmarked, chances.never_again
    survival, detection = chances.logit_survival, chances.logit_detection
    chi, leaving = never_again.value, by_never_seen * chances.death
    # Nothing over nothing is nothing.
    some_psi, some_chi = psi + tally.empty[0], chi + tally.empty[1]
    per_first, per_last = tally.first / some_psi, tally.last / some_chi
    by_psi = chances.unseen_steps.solve(per_first + leaving * q, forward=False)
    by_chi = chances.missed_steps.solve(per_last, forward=True)
    by_next = following(by_psi)
    staying = by_next - by_never_seen
    by_missed, carried = leaving + s * by_next, preceding(by_chi * s)
    by_q = psi * by_missed + carried * chi
    by_s = psi * q * staying + by_chi * (following(q * chi) - 1)

    # Each rate through its own link.
    d_s, d_p, by_log_s = chances.d_s, chances.d_p, tally.survived + by_s * s
    into.add(survival, by_log_s * slope, slope * (by_s * d_s - by_log_s * chances.phi))
    into.add(
        detection,
        tally.caught * q - tally.missed * p - by_q * d_p,
        -d_p * (tally.caught + tally.missed + by_q * (q - p)),
    )
    entry = chances.entry
    by_entry = entry.free * (by_psi - np.add.reduce(entry.part * by_psi))
    into.add(entry.log_part, by_entry, by_entry)

    # The products within the recursions, and the logarithms of ψ and χ.
    staying, d_q = staying * d_s, -d_p
    into.add_mixed(survival, unmarked, staying * q)
    into.add_mixed(detection, unmarked, by_missed * d_q)
    into.add_mixed(detection, never_again, carried * d_q)
    into.add_mixed(survival, detection, staying * psi * d_q)
    before, weights = preceding(survival), preceding(by_chi * d_s)
    into.add_mixed(before, never_again, weights * q)
    into.add_mixed(before, detection, weights * chi * d_q)
    into.add(unmarked, None, -per_first / some_psi)
    into.add(never_again, None, -per_last / some_chi)
