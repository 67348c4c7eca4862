"""The contract that every estimator keeps."""

import html
import inspect
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import estimator_html_repr
from sklearn.utils.validation import check_is_fitted

from .._data.arrays import Array
from .._data.groups import group_names
from .._data.inputs import as_frame, has_names, read_covariates
from .._data.messages import check_choice, listing, show, warn
from .._data.seeds import generator
from .._data.storage import Stored
from .._data.table import Table
from .._fit.parameters import coefficient_labels
from .._fit.rates import Rates
from .._results.estimates import Estimates
from .._results.intervals import normal_quantile
from .._results.profiles import profile_limits
from .._results.quantity import Quantity, Request
from .._results.spreads import Spreads
from .._results.summary import Summary, summarise
from ..exceptions import DataWarning
from .automatic import automatic_limits
from .callers import lost_names, predicted_by_fold
from .checks import failed
from .extrapolation import extrapolation
from .fit import Fit
from .importances import wald_importances
from .model import Model
from .new_levels import marginal_score, simulate_levels, with_levels
from .overview import overview

INTERVALS = ("auto", "wald", "profile")


class Base(Stored, BaseEstimator):  # type: ignore[misc]
    """What estimators and the selector share: tags, and the lasting pickle."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.allow_nan = True
        tags.input_tags.string = True
        tags.input_tags.categorical = True
        return tags

    def _set_features(self, features: Array | int) -> None:
        """Record X's column names, or else their number."""
        if isinstance(features, int):
            self.n_features_in_ = features
        else:
            self.n_features_in_, self.feature_names_in_ = len(features), features


class Estimator(Base, ABC):
    """Base class of the estimators.

    A subclass stores its arguments, names its `Model`, checks data in `_read`, and
    documents a ``fit`` that calls `_fit`.
    """

    _model_class: ClassVar[type[Model[Any]]]
    #: The arguments that are formulas.
    _formulas: ClassVar[tuple[str, ...]]
    #: The arguments that `_read` uses. Candidates that agree in them share data.
    _data_arguments: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def _read(self, X: Any, y: Any, sample_weight: Any = None) -> Any:
        """Check the input, and return it as a `Record` of plain arrays."""

    def _settings(self) -> dict[str, Any]:
        """Return the arguments that the `Model` takes, which also checks them."""
        names = _argument_names(type(self))
        return {n: getattr(self, n) for n in names if n not in self._data_arguments}

    def _fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        for name in ("_fitted", "_data", "n_features_in_", "feature_names_in_"):
            self.__dict__.pop(name, None)  # a failed fit must not leave the last one
        data = self._read(X, y, sample_weight)
        model = self._model_class(data, self._settings())
        fit = Fit.of(model)
        self._adopt(data, fit, feature_names(X))
        for note in model.diagnose(fit.solution) + failed(model.checks(fit.solution)):
            warn(note)
        fit.keep(model)
        for note in self._lost_names():
            warn(note)
        return self

    def _lost_names(self, *given: Any) -> list[Warning]:
        if hasattr(self, "feature_names_in_"):
            return []
        return lost_names((getattr(self, name) for name in self._formulas), given)

    def _adopt(self, data: Any, fit: Fit, features: Array | int) -> Self:
        self._data, self._fitted = data, fit
        self._set_features(features)
        return self

    def __sklearn_is_fitted__(self) -> bool:
        return "_fitted" in vars(self)

    @property
    def _result(self) -> Fit:
        if not self.__sklearn_is_fitted__():
            check_is_fitted(self)
        return self._fitted

    def _model(self) -> Model[Any]:
        fit = self._result
        settings = self._former_arguments() | fit.settings
        for name in self._data_arguments:
            settings.pop(name, None)
        return fit.model(self._model_class, self._data, settings)

    def _named(self, X: Any) -> Any:
        """Give an array the names of the fitted columns, if there are as many."""
        if X is None:
            return None
        check_is_fitted(self)
        frame = as_frame(X, "X")
        if has_names(frame) or (isinstance(X, pd.DataFrame) and not frame.shape[1]):
            return frame if isinstance(X, pd.DataFrame) else X
        if frame.shape[1] != self.n_features_in_:
            raise ValueError(
                f"X has {frame.shape[1]} features, but {type(self).__name__} is "
                f"expecting {self.n_features_in_} features as input. Reshape your data "
                "to the fitted columns, or pass a DataFrame with those that are needed."
            )
        if not hasattr(self, "feature_names_in_"):
            return X
        names = self.feature_names_in_
        warn(DataWarning(f"X has no column names: taking them as {listing(names)}."))
        return {name: frame.iloc[:, j].to_numpy() for j, name in enumerate(names)}

    def _table(self, X: Any) -> Table | None:
        X = self._named(X)
        return None if X is None else read_covariates(X)

    def _request(self, X: Any, at: Any) -> Request:
        builtins = self._model_class.builtins
        if at is not None and not (isinstance(at, Mapping) and set(at) <= {*builtins}):
            timed = "time" in builtins
            raise ValueError(
                f"at must be a dict whose keys are built-in variables "
                f"({listing(builtins)}), but it is {show(at)}. Give other variables "
                "as columns of X." + ' A period or occasion is "time".' * timed
            )
        values = {name: np.ravel(np.asarray(v)) for name, v in (at or {}).items()}
        table = self._table(X)
        used = {n for block in self._result.blocks.values() for n in block.names}
        if table and (stray := [n for n in builtins if n in used & {*table.columns}]):
            raise ValueError(
                f"Built-in variables are set through at, but X has {listing(stray)}. "
                f"Drop that column, and pass at={{{stray[0]!r}: [...]}}."
            )
        return Request(table, values)

    def _quantity(
        self, name: str, X: Any = None, at: Any = None, by: Any = None
    ) -> Quantity:
        return self._declared(name, X, at, by)[1]

    def _declared(
        self, name: str, X: Any, at: Any = None, by: Any = None
    ) -> tuple[Model[Any], Quantity]:
        request = replace(self._request(X, at), by=group_names(by, "by"))
        model = self._model()
        if request.X is None:
            return model, model.quantity(name, request)
        quantity = model.quantity(
            name, replace(request, X=with_levels(model, request.X))
        )
        notes = extrapolation(model.blocks, model.covariates, request.X)
        return model, replace(quantity, notes=(*quantity.notes, *notes))

    def _estimates(
        self, name: str, X: Any = None, at: Any = None, by: Any = None, **_: Any
    ) -> Estimates:
        return self._estimated(self._quantity(name, X, at, by))

    def _estimated(self, quantity: Quantity) -> Estimates:
        for note in quantity.notes:
            warn(note)
        fit = self._result
        estimates = quantity.estimate(fit.solution)
        if fit.solution.effects is not None:
            for note in Spreads(fit.blocks, fit.solution).doubts(estimates.errors[0]):
                warn(note)
        return estimates

    def estimate(
        self,
        quantity: str,
        X: Any = None,
        *,
        at: Mapping[str, Any] | None = None,
        by: str | list[str] | None = None,
        level: float = 0.95,
        interval: str = "auto",
    ) -> pd.DataFrame:
        """Estimate a quantity, with its standard error and interval.

        Parameters
        ----------
        quantity : str
            One of the quantities that the class lists.
        X : DataFrame or array of shape (n_rows, n_features), optional
            Rows that take the place of the fitted sites or groups.
        at : dict, optional
            Values of built-in variables, such as ``{"nest_age": range(34)}``.
        by : str or list of str, optional
            Columns, for a ``total`` or ``mean_abundance`` at each of their levels.
        level : float, default=0.95
            The interval's confidence level.
        interval : {"auto", "wald", "profile"}, default="auto"
            ``"wald"`` is symmetric on the log or logit scale. ``"profile"`` follows
            the likelihood, which is slower, and better for thin data and for rates
            near 0 or 1. ``"auto"`` is the first where the data are ample, and
            otherwise the second or a wider one.

        Returns
        -------
        DataFrame
            The columns ``estimate``, ``se``, ``lower`` and ``upper``. What the data
            cannot tell is NaN, with a warning.
        """
        normal_quantile(level)
        check_choice("interval", interval, INTERVALS)
        model, declared = self._declared(quantity, X, at, by)
        estimates, limits = self._estimated(declared), None
        if interval == "profile":
            limits = profile_limits(model, declared, estimates, level)
        if interval == "auto":
            limits = automatic_limits(model, declared, estimates, level)
        return estimates.frame(quantity, level, limits)

    def predict(self, X: Any = None) -> Array:
        """Predict the abundance of the population that each row describes.

        Where rows are animals or nests, each gets the figure of its whole group, so
        do not sum the result. The survival models predict survival.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_features), optional
            By default, the fitted sites or groups.

        Returns
        -------
        ndarray of shape (n_rows,)
            For a model with periods, of shape (n_rows, n_periods), and for
            ``CormackJollySeber``, (n_rows, n_intervals).
        """
        kind = self._model_class
        for note in (
            predicted_by_fold(kind.counts_of) if kind.infers_unseen_rows else ()
        ):
            warn(note)
        return self._predicted(kind.predicted, X)

    def _predicted(self, name: str, X: Any) -> Array:
        solution, (model, quantity) = self._result.solution, self._declared(name, X)
        for note in quantity.notes:
            warn(note)
        cells = quantity.point(solution)
        if np.isnan(cells).any():
            quantity.estimate(solution).explain(name)
        return model.shape_prediction(cells) if name == model.predicted else cells

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the mean log-likelihood of the rows that enter the likelihood.

        Where rows are the animals or nests that were seen, it is conditional on
        being seen.

        Parameters
        ----------
        X : DataFrame, array or None
            Covariates, as for ``fit``.
        y : array-like
            Observations, as for ``fit``.
        sample_weight : array-like of shape (n_rows,), optional
            The frequency of each row.

        Returns
        -------
        float
            Higher is better.
        """
        rates = self._result.solution.rates
        model, X = self._model(), self._named(X)
        if rates.effects is not None:
            return marginal_score(model, rates, X, y, sample_weight)
        return float(model.score(rates, X, y, sample_weight))

    def simulate(
        self, X: Any = None, *, random_state: Any = None
    ) -> tuple[pd.DataFrame, Any]:
        """Simulate a new study from the fitted model.

        Parameters
        ----------
        X : DataFrame or array, optional
            New sites, for the count models only. By default, the fitted design.
        random_state : int, Generator or RandomState, optional
            The source of randomness.

        Returns
        -------
        X, y : DataFrame
            In the form that ``fit`` takes.
        """
        model, table = self._model(), self._table(X)
        rates, rng = self._finite_rates("simulated"), generator(random_state)
        if table is None:
            return model.draw_tables(model.draw(rates.redrawn(rng), rng))
        if rates.effects is not None:
            return simulate_levels(model, rates, table, rng)
        return model.simulate_rows(rates, table, rng)

    def _finite_rates(self, verb: str) -> Rates:
        if self._result.solution.status == "unbounded":
            raise ValueError(
                f"A model with no finite maximum cannot be {verb}, as it has no "
                f"estimate of the population. {self._model().unbounded_advice}"
            )
        return self._result.solution.rates

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the coefficients, on the link scale.

        Parameters
        ----------
        level : float, default=0.95
            The confidence level of the Wald intervals.

        Returns
        -------
        DataFrame
            Indexed by (``parameter``, ``term``), with the columns ``estimate``,
            ``se``, ``lower``, ``upper``, ``z`` and ``p_value``. Random terms follow,
            as in ``sd(Intercept | site)``, with no test.
        """
        now = object.__new__(type(self))  # in case it is fitted again before printing
        now.__dict__ = dict(vars(self))
        return self._summary(level).headed(now._overview)

    def _summary(self, level: float, c_hat: float = 1.0) -> Summary:
        fit = self._result
        coef, covariance = fit.coefficients()
        table = summarise(self._terms(), coef, c_hat * covariance, level)
        if fit.solution.effects is None:
            return table
        return Summary(
            pd.concat([table, Spreads(fit.blocks, fit.solution).rows(level)])
        )

    def _overview(self) -> dict[str, str]:
        fit = self._result
        formulas = {name: fit.settings.get(name) for name in self._formulas}
        return overview(type(self).__name__, formulas, self._model(), fit)

    @property
    def feature_importances_(self) -> Array:
        """For each column of ``X``, the Wald χ² of all the fixed terms that use it.

        The columns of a covariate that changes over time share its χ².
        """
        found = wald_importances(self._result, self._model().covariates)
        return found[: self.n_features_in_]

    @property
    def random_sd_(self) -> pd.Series:
        """Standard deviations of random effects, by (parameter, group, term)."""
        return Spreads(self._result.blocks, self._result.solution).deviations()

    @property
    def random_correlation_(self) -> pd.Series:
        """Their correlations, by (parameter, group, term, other_term)."""
        return Spreads(self._result.blocks, self._result.solution).correlations()

    @property
    def random_effects_(self) -> pd.DataFrame:
        """The effects and their errors, by (parameter, group, term, level)."""
        return Spreads(self._result.blocks, self._result.solution).effects()

    def _terms(self) -> pd.Index:
        return coefficient_labels(self._result.blocks.values()).index()

    @property
    def coef_(self) -> pd.Series:
        """Coefficients on the link scale, indexed by (parameter, term)."""
        return pd.Series(self._result.coefficients()[0], self._terms(), name="coef")

    @property
    def covariance_(self) -> pd.DataFrame:
        """Covariance of the coefficients, from the observed information."""
        terms = self._terms()
        return pd.DataFrame(self._result.coefficients()[1], terms, terms)

    @property
    def log_likelihood_(self) -> float:
        """The maximised log-likelihood."""
        return self._result.solution.log_likelihood

    @property
    def n_parameters_(self) -> float:
        """The parameters that the model can identify, those on a boundary included.

        It is a whole number unless ``alpha`` shrinks them.
        """
        return self._result.n_parameters

    @property
    def n_effective_(self) -> int:
        """The sample size in AICc."""
        return self._result.n_effective

    @property
    def aic_(self) -> float:
        """Akaike's information criterion."""
        return self._result.criterion("aic")

    @property
    def aicc_(self) -> float:
        """AIC corrected for a small sample; infinite if the sample is too small."""
        return self._result.criterion("aicc")

    @property
    def bic_(self) -> float:
        """The Bayesian information criterion, with the sample size of AICc."""
        return self._result.criterion("bic")

    @property
    def converged_(self) -> bool:
        """Whether a finite maximum was reached."""
        return self._result.solution.status == "converged"

    def _repr_html_(self) -> str:
        if not self.__sklearn_is_fitted__():
            return estimator_html_repr(self)
        state = "" if self.converged_ else " No maximum was reached."
        return (
            f'<div class="tex2jax_ignore mathjax_ignore">'
            f"<pre>{html.escape(repr(self))}</pre>"
            f"<p>Log-likelihood {self.log_likelihood_:.2f}, {self.n_parameters_:.4g} "
            f"parameters, AICc {self.aicc_:.2f}.{state}</p>"
            f"{self.summary().to_html(float_format='{:.4g}'.format)}</div>"
        )

    def _repr_mimebundle_(self, **options: Any) -> dict[str, str]:
        return {"text/plain": repr(self), "text/html": self._repr_html_()}


@cache
def _argument_names(estimator: type) -> list[str]:
    return sorted(inspect.signature(estimator).parameters)


def feature_names(X: Any) -> Array | int:
    """Return the names of X's columns, or their number if they have none."""
    if X is None:
        return 0
    frame = as_frame(X, "X")
    if not has_names(frame):
        return int(frame.shape[1])
    return np.array([str(name) for name in frame.columns.tolist()], dtype=object)
