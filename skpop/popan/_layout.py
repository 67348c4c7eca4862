"""From the three formulas to the cells of the likelihood."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from .._capture.heterogeneity import CLASS, Heterogeneous
from .._capture.missing import advice
from .._capture.study import Study
from .._data.arrays import Array
from .._data.messages import check_choice
from .._formula import Design, Linear, Variables, check_complete, variable_names
from . import _schedule, _ties
from ._data import RATES, Kinds

_ROUNDING = 1e-12  # of a sum of shares


class Layout:
    """Each rate's design, the occasions that it applies to, and its columns there.

    Attributes
    ----------
    kinds
        For each rate, the kinds of animal that its formula tells apart.
    classes
        For each rate, the hidden classes for which each of those is repeated.
    by_time
        The rates whose formulas have ``time``.
    raw
        The columns on the formula's own grid, of kinds by occasions or intervals.
    """

    def __init__(
        self,
        model: Heterogeneous[Study],
        names: Mapping[str, tuple[str, ...]],
        dot: tuple[str, ...],
    ) -> None:
        study, self.names, self.dot = model.data, names, dot
        self.classes = {
            rate: model.n_classes if CLASS in names[rate] or rate == "detection" else 1
            for rate in RATES
        }
        self.kinds = {
            rate: Kinds.of(study, names[rate]).by_class(study, self.classes[rate])
            for rate in RATES
        }
        self.by_time = {
            rate
            for rate in RATES
            if "time" in names[rate]  # which a condition in fixed may have added
            and (
                rate not in model.fixed
                or "time" in variable_names(rate, model.settings[rate], dot, ())
            )
        }
        self.designs: dict[str, Design] = {}
        self.raw: dict[str, Linear] = {}
        n = len(study.intervals)
        entry = _schedule.entry_at_surveys(study.histories.surveyed)
        entries = self._learn(model, "entry", entry.used(n))
        entry = _schedule.open_gaps(entry, *entries)
        survival = _schedule.survival_between(entry)
        survivals = self._learn(model, "survival", survival.used(n))
        detection = self._tie(model, (entries, survivals))
        self.schedules = {"survival": survival, "detection": detection, "entry": entry}

    def _learn(
        self,
        model: Heterogeneous[Study],
        rate: str,
        used: Array,
        fixed: Array | bool = False,
    ) -> _ties.Cells:
        """Learn a formula from some cells of each group, and from the fixed cells."""
        study, kinds = model.data, self.kinds[rate]
        used = used[kinds.group] | fixed
        weights = None
        if len(used) > kinds.n_classes:  # an animal counts once, not once in each class
            weights = kinds.tally.seen * (np.arange(len(used)) % kinds.n_classes == 0)
        options = {"used": used, "weights": weights, "dot": self.dot}
        if self.names[rate]:
            variables = study.remember(
                (id(kinds), used.shape, used.tobytes(), self.dot),
                lambda: kinds.variables(study, rate, **options),
            )
        else:
            variables = Variables(used.shape, {}, used=used)
        self.designs[rate] = model.learn(rate, variables)
        self.raw[rate] = self.designs[rate].build(variables, strict=False)
        return self.raw[rate], kinds.group

    def _tie(
        self, model: Heterogeneous[Study], others: tuple[_ties.Cells, _ties.Cells]
    ) -> _schedule.Schedule:
        study = model.data
        tie, surveyed = model.settings["tie_detection"], study.histories.surveyed
        check_choice("tie_detection", tie, ["auto", "first", "both", "none"])
        first, last = tie != "none", tie == "both"
        if tie == "auto":
            first = "detection" in self.by_time
            last = first and "survival" in self.by_time
        learn, fixed = partial(self._learn, model, "detection"), np.zeros_like(surveyed)
        if model.fixed.get("detection"):
            raw, groups = learn(surveyed)
            assert raw.known is not None
            learn = partial(learn, fixed=raw.known & surveyed[groups])
            fixed = _schedule.throughout(raw.known, groups) & surveyed
        if not first:
            learn(surveyed)
            return _schedule.Schedule(surveyed, _schedule.own_columns(surveyed))
        caught = Kinds.of(study).tally.caught.T > 0
        ends = _ties.Ends(surveyed, caught, fixed, first, last)
        if model.settings.get("tie_rule") == "where_unknown":
            return _ties.where_unknown(ends, learn, others if tie == "auto" else None)
        return _ties.by_group(ends, learn)

    def place(self, rate: str, raw: Linear, groups: Array) -> Linear:
        """Lay out a formula's rows, of some fitted groups, as (occasions, rows)."""
        placed = self.schedules[rate].place(raw, groups, tied=rate == "detection")
        if rate == "entry" and placed.known is not None:
            total = np.exp(np.where(placed.known, placed.offset, -np.inf)).sum(axis=0)
            if (total > 1 - _ROUNDING).any():
                raise ValueError(
                    "The fixed entry shares must add up to less than 1, as the rest "
                    f"is present at the start, but they add up to {total.max():.4g}. "
                    "Give the share of the superpopulation that enters in one interval."
                )
        return placed

    def complete(
        self, rate: str, raw: Linear, study: Study, kinds: Kinds, groups: Array
    ) -> Linear:
        """Place the kinds of a study, and refuse a cell that has no rate."""
        placed = self.place(rate, raw, groups)
        if not placed.missing.any():
            return placed
        design, table = self.designs[rate], study.table
        for name in design.names:
            if (
                name in kinds.table.columns
                and (rows := table.column(name, "").missing).any()
            ):
                raise ValueError(
                    f"The {rate} formula uses {name!r}, which is missing in "
                    f"{table.rows.describe(rows)}. {advice(table, name, 'the formula')}"
                )
        used = self.schedules[rate].used(raw.missing.shape[1])[groups]
        variables = kinds.variables(study, rate, used=used)
        check_complete(design, variables, raw.missing)
        return placed
