"""Detection that differs between animals for no recorded reason.

A history's chance is Σ πₖ·Pr(h | k). With hidden classes (Pledger 2000), k is a class
with its own constant in the logit of detection, and π its share. With a normal effect
(Coull & Agresti 1999), k is a Gauss–Hermite point z, and the logit is raised by σ·z.

Both are *nodes* here, on the last axis of every array. A rate's grid ends in an axis of
classes, which has length 1 without them. The sign of σ is free, so that 0 is an
ordinary point.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy.special import expit, roots_hermitenorm

from .._base.checks import Check
from .._data import limits
from .._data.arrays import Array, spread_out
from .._data.column import Column
from .._data.labels import Labels
from .._data.messages import listing, show
from .._fit.declaration import DataT
from .._fit.dual import Values, chain, value_of
from .._fit.likelihood import Likelihood
from .._fit.links import IDENTITY
from .._fit.rates import Predictor, Rates, remembered
from .._fit.solution import Solution
from .._formula import Design
from .._results.quantity import Quantity, Request, by_name
from .combining import all_of, any_of, as_chance, dividing, only
from .states import LogChance

CLASS, SHARE, SD = "hidden_class", "class_share", "detection_sd"
#: What a model with heterogeneity adds to its ``links``.
LINKS = {SD: replace(IDENTITY, low=0)}

# With n points, T trials and a spread σ, a history's log chance errs by at most about
# exp(−2n / (1 + σ²T/4)). Times the animals, that is kept below this.
_QUADRATURE_ERROR = 1e-4
_FEWEST_POINTS, _MOST_POINTS = 16, 2048
_NO_WEIGHT = 1e-18
_FIRST_SD = 0.6
# Starts: the logits from the least catchable class to the most, and the log of the
# ratio of their shares. Few wary or few eager animals often make a maximum apiece.
_FIRST_CLASSES, _OTHER_CLASSES = (1.5, 0.0), [(3.0, -2.5), (3.0, 2.5), (4.5, 0.0)]
# Classes whose logits are this near, or whose share is this small, are not distinct.
_SAME_CLASS, _EMPTY_CLASS = 0.02, 1e-4


class Heterogeneous(Likelihood[DataT]):
    """A likelihood that has the setting ``heterogeneity`` and the rate ``detection``.

    Its ``declare`` offers `class_variable` to each formula, and calls
    `add_heterogeneity` after adding detection. It then computes with `logits` and
    `mix`, and passes its start through `varied`.
    """

    @cached_property
    def n_classes(self) -> int:  # type: ignore[override]
        """The number of hidden classes."""
        given = self.settings.get("heterogeneity")
        if given is None or self.normal:
            return 1
        whole = isinstance(given, int | np.integer) and not isinstance(given, bool)
        if not whole or given < 1:
            raise ValueError(
                'heterogeneity must be None, "normal" or a whole number of hidden '
                f"classes, such as 2, but it is {show(given)}."
            )
        limits.CLASSES.check(given, "heterogeneity", "Data seldom tell more than 2.")
        return int(given)

    @cached_property
    def normal(self) -> bool:
        """Whether each animal has a normal effect."""
        given = self.settings.get("heterogeneity")
        return isinstance(given, str) and given == "normal"

    @property
    def heterogeneous(self) -> bool:
        """Whether animals differ."""
        return self.normal or self.n_classes > 1

    # Declaring.

    def formula(self, name: str) -> Any:
        """Give each class its own constant in detection."""
        text = super().formula(name)
        if name != "detection" or self.n_classes == 1 or not isinstance(text, str):
            return text
        return f"{text} + {CLASS}" if text.strip(" ~") else text

    def class_variable(self, ndim: int) -> dict[str, Column]:
        """Return the built-in variable, if any, on the last of ``ndim`` axes."""
        if self.n_classes == 1:
            return {}
        codes = np.arange(self.n_classes).reshape(*[1] * (ndim - 1), -1)
        return {CLASS: Column.categories(codes, range(1, self.n_classes + 1))}

    def learn(self, name: str, variables: Any) -> Design:
        """Refuse the built-in variable where there are no classes."""
        absent = self.n_classes == 1 and CLASS not in variables.columns
        if self.learning and absent and CLASS in self.names(name, variables.dot):
            raise _no_classes(f"The {name} formula uses {CLASS}")
        return super().learn(name, variables)

    def add_heterogeneity(self, trials: int, animals: float) -> None:
        """Add σ or the shares, for animals that each meet up to ``trials`` surveys."""
        self._trials = trials
        self._precision = np.log(max(animals, 100) / _QUADRATURE_ERROR) / 2
        if self.normal:
            self.sd = self.add_plain(SD)
        if self.n_classes == 1:
            return
        terms = [f"{CLASS}[T.{k + 1}]" for k in range(1, self.n_classes)]
        ratios = self.add_plain(SHARE, terms)
        self._share_logs = ratios.combined(np.eye(self.n_classes)[:, 1:])
        block = self.blocks["detection"]
        if self.learning and block.spread is not None:  # they are intercepts
            spread = block.spread * ~np.isin(block.terms, terms)
            self.blocks["detection"] = replace(block, spread=spread)

    # Computing.

    def nodes(self, rates: Rates) -> tuple[Array, Array]:
        """Return the points z and their log weights: more of them for a larger σ."""
        sd = float(value_of(rates.linear(self.sd))[0])
        needed = self._precision * (1 + sd * sd * (self._trials + 2) / 4)
        needed = min(needed + _FEWEST_POINTS / 2, _MOST_POINTS) if needed > 0 else 1
        return _hermite(max(math.ceil(3 * math.log2(needed / _FEWEST_POINTS)), 0))

    def n_nodes(self, rates: Rates) -> int:
        """Return the length of the last axis."""
        return len(self.nodes(rates)[0]) if self.normal else self.n_classes

    def logits(self, rates: Rates, detection: Predictor) -> Values:
        """Return the logit of detection at each node. Fixed cells stay as they are."""
        linear = rates.linear(detection)
        if not self.normal:
            return linear
        return linear + rates.linear(self.sd) * (
            self.nodes(rates)[0] * ~detection.known
        )

    def log_shares(self, rates: Rates, ndim: int = 1) -> LogChance:
        """Return each node's share, on the last of ``ndim`` axes."""
        shape = *[1] * (ndim - 1), -1
        if self.n_classes == 1:
            logs = self.nodes(rates)[1] if self.normal else np.zeros(1)
            return as_chance(logs.reshape(*shape))
        shares = self._class_shares(rates)
        return LogChance(shares.log.reshape(*shape), shares.add_curvature)

    @remembered
    def _class_shares(self, rates: Rates) -> LogChance:
        return dividing(rates.linear(self._share_logs))

    def shares(self, rates: Rates) -> Values:
        """Return each node's share."""
        return np.exp(self.log_shares(rates).log)

    def mix(self, rates: Rates, chance: LogChance) -> LogChance:
        """Average chances over the nodes."""
        if self.heterogeneous:
            return any_of(all_of(chance, self.log_shares(rates, chance.log.ndim)))
        return only(chance)

    def mean(self, rates: Rates, values: Values) -> Values:
        """Average any values over the nodes."""
        if values.shape[-1] == 1:
            return values[..., 0]
        return (values * self.shares(rates)).sum(-1)

    def draw_nodes(self, rates: Rates, rng: np.random.Generator, n: int) -> Array:
        """Draw the nodes of some animals."""
        if not self.heterogeneous:
            return np.zeros(n, dtype=np.intp)
        shares = self.shares(rates)
        return rng.choice(len(shares), n, p=shares / shares.sum())

    # Reporting rates.

    def chosen_classes(self, at: Mapping[str, Array]) -> tuple[Labels, Array | None]:
        """Return the labels and positions of the classes that ``at`` names, if any."""
        if CLASS not in at:
            return Labels(), None
        if self.n_classes == 1:
            raise _no_classes(f"at names {CLASS}")
        valid = np.isin(at[CLASS], np.arange(self.n_classes) + 1)
        if not valid.all():
            raise ValueError(
                f"In at, {CLASS} must be from 1 to {self.n_classes}, but it has "
                f"{listing(at[CLASS][~valid])}."
            )
        return Labels.of(CLASS, at[CLASS]), at[CLASS].astype(np.intp) - 1

    def by_class(self, rates: Rates, values: Values, chosen: Array | None) -> Values:
        """Take a rate's last axis to the ``chosen`` classes, or else to its mean."""
        if chosen is None:
            return self.mean(rates, values)[..., None]
        return values[..., np.minimum(chosen, values.shape[-1] - 1)]

    # Maximising.

    def varied(
        self, rates: Rates, apart: tuple[float, float] = _FIRST_CLASSES
    ) -> Rates:
        """Make the animals differ at a starting point."""
        if self.normal and self.blocks[SD].size:
            return self.near(rates, **{SD: _FIRST_SD})
        if self.n_classes == 1:
            return rates
        steps = np.linspace(0, 1, self.n_classes)
        shares = np.exp(apart[1] * steps)
        logit = rates.linear(self._added["detection"][0]).mean(axis=-1, keepdims=True)
        logit = logit + apart[0] * (steps - np.average(steps, weights=shares))
        wanted = {"detection": expit(logit), SHARE: apart[1] * steps[1:]}
        return self.near(rates, **wanted)

    def other_starts(self, solution: Solution) -> list[Rates]:
        """Add other divisions into classes."""
        others = super().other_starts(solution)
        if self.n_classes == 1:
            return others
        start = self.start()
        return [*others, *(self.varied(start, apart) for apart in _OTHER_CLASSES)]

    def class_logits(self, rates: Rates) -> Array:
        """Return each class's mean logit of detection."""
        predictor, used = self._added["detection"]
        used = spread_out(used, predictor.shape).reshape(-1, self.n_classes)
        logits = rates.linear(predictor).reshape(used.shape)
        return (logits * used).sum(axis=0) / used.sum(axis=0)

    def relabelling(self, theta: Array) -> Array | None:
        """Make σ positive, and number the classes from the least catchable."""
        matrix = np.eye(len(theta))
        if self.normal and (theta[self.place(SD)] < 0).any():
            matrix[self.place(SD)] *= -1
            return matrix
        if self.n_classes == 1:
            return None
        order = np.argsort(self.class_logits(Rates(theta)), kind="stable")
        if (order[1:] > order[:-1]).all():
            return None
        for name, (predictor, used) in self._added.items():
            if CLASS in self.blocks[name].names:
                old, new = predictor[used].rows.T, predictor[..., order][used].rows.T
                matrix[predictor.place, predictor.place] = np.linalg.lstsq(old, new)[0]
        ratios, place = np.eye(self.n_classes)[order, 1:], self.place(SHARE)
        matrix[place, place] = ratios[1:] - ratios[0]
        return matrix

    def class_checks(self, solution: Solution) -> list[Check]:
        """Check that the data tell as many classes as were asked for."""
        if self.n_classes == 1:
            return []
        check = Check("hidden_classes", "The hidden classes are distinct.")
        gaps = np.diff(self.class_logits(solution.rates))
        confounded = (
            np.abs(solution.confounded[self.place(SHARE)]).max(initial=0) > 1e-6
        )
        empty = self.shares(solution.rates).min() < _EMPTY_CLASS
        if confounded or empty or np.abs(gaps).min() < _SAME_CLASS:
            fewer = self.n_classes - 1 if self.n_classes > 2 else None
            why = "one is empty" if empty else "two are equally catchable"
            why = "other shares would fit as well" if confounded else why
            check = check.fail(
                f"The data cannot tell {self.n_classes} hidden classes apart: {why}. "
                "The classes' own figures mean nothing, and sizes may err either way.",
                f"Compare heterogeneity={fewer} by AIC.",
            )
        elif (gaps < 0).any():
            check = check.fail(
                "The hidden classes are not in order from the least catchable, as the "
                "formulas or fixed treat them differently.",
                f'See estimate("detection", at={{"{CLASS}": [1, 2]}}) for which is '
                "which.",
            )
        return [check]


def _no_classes(use: str) -> ValueError:
    return ValueError(
        f"{use}, but the model has no hidden classes. Fit it with heterogeneity=2."
    )


@cache
def _hermite(step: int) -> tuple[Array, Array]:
    """Return the rule at a step of a ladder, on which three steps double the points."""
    points, weights = roots_hermitenorm(round(_FEWEST_POINTS * 2 ** (step / 3)))
    kept = weights > _NO_WEIGHT
    return points[kept], np.log(weights[kept] / weights[kept].sum())


def class_share(model: Heterogeneous[Any], request: Request) -> Quantity:
    """Declare the share of the animals in each hidden class."""
    if model.n_classes == 1:
        raise _no_classes(f"{SHARE} is the share in each class")
    labels, chosen = model.chosen_classes(
        {CLASS: np.arange(model.n_classes) + 1} | request.at
    )
    quantity = Quantity(labels, "probability", lambda r: model.shares(r)[chosen])
    return _for_all(replace(quantity, advice="Fit fewer classes."), request)


def detection_sd(model: Heterogeneous[Any], request: Request) -> Quantity:
    """Declare the standard deviation between animals of the logit of detection."""
    if not model.normal:
        raise ValueError(
            f"{SD} is the spread of a normal effect, but the model has none. Fit it "
            'with heterogeneity="normal".'
        )

    def cells(rates: Rates) -> Values:
        sd = value_of(signed := rates.linear(model.sd))
        return chain(np.abs(sd), (signed, np.where(sd < 0, -1.0, 1.0)))

    return _for_all(Quantity(Labels(), "positive", cells), request)


def _for_all(quantity: Quantity, request: Request) -> Quantity:
    if other := [name for name in request.at if name not in quantity.labels.names]:
        raise ValueError(
            f"This quantity is the same throughout the study, so at cannot set "
            f"{listing(other)}. Leave it out."
        )
    if request.X is None:
        return quantity
    everyone = np.zeros(len(request.X), dtype=np.intp)
    return quantity.for_rows(request.X, everyone, quantity.labels)


#: What a model with heterogeneity adds to its ``quantities``.
QUANTITIES = by_name(class_share, detection_sd)
