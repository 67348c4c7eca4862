"""The values of one factor, from walking its checked syntax tree."""

import ast
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data import limits
from .._data.arrays import Array
from .._data.column import KEEP_UNITS, Column
from .._data.messages import listing, show, warn
from ..exceptions import DataWarning
from . import times, transforms
from .contrasts import CONTRASTS, Contrast
from .syntax import ELEMENTWISE, PAIRWISE, TIMES, compile_factor, needs_units, quote
from .transforms import State
from .variables import Variables

_ARITHMETIC: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Pow: np.power,
    ast.Mod: np.mod,
}
_LOGIC: dict[type, Any] = {
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.BitAnd: np.logical_and,
    ast.BitOr: np.logical_or,
}


@dataclass(frozen=True)
class Factor:
    """A factor's values, and what was learnt to compute them.

    ``values`` holds codes into ``levels`` if it is categorical. Otherwise it has a
    last axis of columns. ``unseen`` are levels that were coded as missing.
    """

    values: Array
    missing: Array
    levels: list[Any] | None
    learnt: list[State]
    unseen: list[Any]


def _ordered(value: Any) -> Any:
    """Let categories that are numbers, such as years, be compared as numbers."""
    if isinstance(value, Column) and all(type(v) in (int, float) for v in value.levels):
        return np.array([*value.levels, np.nan], dtype=float)[value.values]
    return value


class _Fault(ValueError):
    """A fault within one factor, to be reported with the formula's name."""


@contextmanager
def _as_fault() -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise _Fault(str(error)) from None


def evaluate_factor(
    source: str, variables: Variables, learnt: list[State] | None, user: str
) -> Factor:
    """Evaluate a factor with its learnt state, or learn that state if it is None."""
    cached: Factor | None = variables.cache.get(source)
    if cached is not None and (learnt is None or learnt == cached.learnt):
        return cached
    walk = _Walk(source, variables, learnt, user)
    try:
        with np.errstate(all="ignore"):
            factor = walk.run()
    except _Fault as fault:
        cause = "".join(
            f" But first, {name!r} has been standardised. {KEEP_UNITS.format(name)}"
            for name in walk.scaled[:1]
        )
        raise ValueError(f"{user} cannot use {source}: {fault}{cause}") from None
    if learnt is None:
        variables.cache[source] = factor
    return factor


def evaluate_truth(
    source: str, variables: Variables, learnt: list[State] | None, user: str
) -> tuple[Array, list[State]]:
    """Evaluate a condition as 1, 0 or NaN, and return what was learnt too."""
    walk = _Walk(source, variables, learnt, user)
    try:
        with np.errstate(all="ignore"):
            value = walk.value(walk.tree)
        if not isinstance(value, Column) or {*map(type, value.levels)} != {bool}:
            raise _Fault("it must compare a variable with something, as in time == 7.")
        return walk.numbers(value), walk.learnt
    except _Fault as fault:
        raise ValueError(f"{user} cannot be used: {fault}") from None


def evaluate_category(
    source: str, variables: Variables, learnt: list[State] | None, user: str
) -> tuple[Column, list[State]]:
    """Evaluate a factor as whatever categories it holds, and return what was learnt."""
    walk = _Walk(f"C({source})", variables, learnt, user)
    try:
        with np.errstate(all="ignore"):
            return walk.value(walk.tree), walk.learnt
    except _Fault as fault:
        raise ValueError(f"{user} cannot group by {source}: {fault}") from None


class _Walk:
    """One evaluation. State is learnt, or read back, in the order it is needed."""

    def __init__(
        self, source: str, variables: Variables, learnt: list[State] | None, user: str
    ) -> None:
        self.source, self.variables, self.user = source, variables, user
        self.learning = learnt is None
        self.learnt = learnt or []
        self.recall = iter(self.learnt)
        self.missing: Array = np.zeros((1,) * len(variables.shape), dtype=bool)
        self.tree = compile_factor(source).tree
        self.contrast = Contrast()
        self.scaled: list[str] = []  # columns whose own units it needs, and lacks

    def run(self) -> Factor:
        value = self.value(self.tree)
        if not isinstance(value, Column | np.ndarray):
            raise _Fault("it does not give one value per row.")
        was_categorical = not self.learning and "levels" in self.learnt[-1]
        if isinstance(value, Column) and self.missing.all() and not self.learning:
            value = value.as_category() if was_categorical else value.values * np.nan
        if was_categorical and isinstance(value, np.ndarray):
            value = Column("number", value).as_category()
        if isinstance(value, Column) and (self.learning or was_categorical):
            return self.categorical(value)
        numbers = self.numbers(value, basis=True)
        self.remember({})
        if numbers.ndim == self.missing.ndim:
            numbers = numbers[..., None]
        self.check_finite(numbers)
        return Factor(numbers, self.missing, None, self.learnt, [])

    def categorical(self, column: Column) -> Factor:
        observed = self.variables.observed(column.values.shape)
        state: State = {"levels": column.present_levels(observed)}
        if self.learning and not state["levels"]:
            raise _Fault("it is missing wherever something was observed. Leave it out.")
        if self.learning:
            with _as_fault():
                state |= self.contrast.learn(column.levels, state["levels"])
        levels = self.remember(state)["levels"]
        codes = column.codes_in(levels)
        missing = codes < 0
        unseen = column.present_levels(missing) if np.count_nonzero(missing) else []
        return Factor(codes, missing, levels, self.learnt, unseen)

    def remember(self, state: State) -> State:
        if not self.learning:
            return next(self.recall)
        self.learnt.append(state)
        return state

    def check_finite(self, numbers: Array) -> None:
        bad = ~np.isfinite(numbers)
        if bad.ndim > self.missing.ndim and bad.shape[-1] == 1:
            bad = bad[..., 0]
        elif bad.ndim > self.missing.ndim:
            bad = np.any(bad, axis=-1)
        bad = bad & ~self.missing
        if np.count_nonzero(bad):
            raise _Fault(
                f"it is infinite or undefined{self.variables.where(bad)}. Correct the "
                "values or the transform, and use NaN for a missing value."
            )

    def value(self, node: ast.expr) -> Any:
        """Return a constant, a list, an array of numbers, or a categorical Column."""
        if isinstance(node, ast.Constant):
            return node.value
        if isinstance(node, ast.List | ast.Tuple):
            return [self.constant(item) for item in node.elts]
        if isinstance(node, ast.UnaryOp):
            sign = -1.0 if isinstance(node.op, ast.USub) else 1.0
            return sign * self.numbers(self.value(node.operand))
        if isinstance(node, ast.BinOp):
            return self.combine(node.op, self.value(node.left), self.value(node.right))
        if isinstance(node, ast.Compare) and len(node.ops) == 1:
            left, right = self.value(node.left), self.value(node.comparators[0])
            return self.combine(node.ops[0], left, right)
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
            return self.call(node.func.id, node)
        raise _Fault("make one comparison at a time, as in (0 < x) & (x < 9).")

    def constant(self, node: ast.expr) -> Any:
        value = self.value(node)
        if isinstance(value, Column | np.ndarray):
            raise _Fault("only its first argument can be a column. Quote any text.")
        return value

    def numbers(self, value: Any, *, basis: bool = False) -> Any:
        if isinstance(value, Column):
            if not all(isinstance(level, bool) for level in value.levels):
                raise _Fault(
                    "numbers are needed there, but it holds the categories "
                    f"{listing(value.present_levels())}. Convert the column to numbers."
                )
            return np.array([*value.levels, np.nan], dtype=float)[value.values]
        if isinstance(value, np.ndarray):
            if value.ndim > self.missing.ndim and not basis:
                raise _Fault(
                    "poly and splines give several columns, so must come outermost."
                )
            return value
        if not isinstance(value, float | bool):
            raise _Fault(f"a number is needed in place of {show(value)}.")
        return np.float64(value)

    def combine(self, operator: ast.AST, left: Any, right: Any) -> Any:
        if type(operator) in _ARITHMETIC:
            return _ARITHMETIC[type(operator)](self.numbers(left), self.numbers(right))
        equality = isinstance(operator, ast.Eq | ast.NotEq)
        if isinstance(right, Column) and equality:
            left, right = right, left
        if isinstance(left, Column) and equality and isinstance(right, str | float):
            if self.learning and right not in left.levels:
                raise _Fault(f"{show(right)} is not among {listing(left.levels)}.")
            left, right = np.where(left.missing, np.nan, left.codes_in([right])), 0.0
        left, right = self.numbers(_ordered(left)), self.numbers(_ordered(right))
        truth = _LOGIC[type(operator)](left, right)
        if not np.ndim(truth):
            return bool(truth)
        codes = np.where(np.isnan(left) | np.isnan(right), -1, truth)
        return Column("category", codes, (False, True))

    def call(self, function: str, node: ast.Call) -> Any:
        if function in CONTRASTS:
            given = [*node.args, *(keyword.value for keyword in node.keywords)]
            name = CONTRASTS[function]
            if len(given) > bool(name) or any(k.arg != name for k in node.keywords):
                raise _Fault(f"{function} takes {name or 'no argument'}.")
            return Contrast(function, *map(self.constant, given))
        if not node.args:
            raise _Fault(f"{function} needs a column to work on.")
        if function == "Q":
            return self.variable(self.constant(node.args[0]))
        if function in TIMES:
            return self.time(function, node)
        options = {str(k.arg): self.constant(k.value) for k in node.keywords}
        if function == "te":
            return self.tensor(node.args, options)
        if function in PAIRWISE:
            if len(node.args) != 2 or options:
                raise _Fault(f"{function} takes two arguments.")
            pair = [self.numbers(self.value(argument)) for argument in node.args]
            return getattr(np, function)(*pair)
        extra = [self.constant(argument) for argument in node.args[1:]]
        value = self.value(node.args[0])
        if function == "C":
            return self.recode(value, extra, options)
        if function in transforms.LEARNERS:
            return self.transform(function, self.numbers(value), extra, options)
        if extra or options:
            raise _Fault(f"{function} takes one argument.")
        if function in ELEMENTWISE:
            return getattr(np, function)(self.numbers(value))
        if function == "offset" and node is not self.tree:
            raise _Fault("an offset must be a term of its own.")
        return self.numbers(value) if function == "offset" else value

    def column(self, name: str) -> Column:
        if name == "pi" and name not in self.variables.columns:
            raise _Fault("X has no column 'pi'. Write np.pi for the number.")
        column = self.variables.get(name, self.user, learning=self.learning)
        if self.learning and column.scaled and needs_units(self.tree):
            self.scaled.append(name)
        missing = column.missing
        self.missing = self.missing | missing
        if self.learning and np.count_nonzero(missing) == missing.size:
            raise _Fault(f"{name!r} is missing in every row. Leave it out.")
        return column

    def variable(self, name: str) -> Any:
        column = self.column(name)
        if column.kind == "date":
            return self.bare_date(name, column.values)
        state: State = {}
        if column.scaled == "singly":
            state["singly"] = name
        if name in self.scaled:
            state["scaled"] = [name, self.source]
        state = self.remember(state)
        if "origin" in state and not column.missing.all() and column.kind == "category":
            return self.bare_date(name, times.read_dates("it", name, column), state)
        if column.kind == "category":
            if self.learning and name not in self.variables.builtins:
                column.check_spelling(name)
                if not self.source.startswith("C("):
                    column.check_not_numbers(name, self.variables.rows, quote(name))
            return column
        return column.values.astype(float, copy=False)

    def bare_date(self, name: str, dates: Array, state: State | None = None) -> Array:
        if state is None:
            # As categories, dates are only labels, and may well span the years.
            labels = self.source.startswith((f"C({quote(name)})", f"C({quote(name)},"))
            function = "elapsed" if labels else None
            learnt = times.learn_dates(function, name, dates) if self.learning else {}
            state = self.remember(learnt)
        if "origin" not in state:
            raise _Fault(f"{name!r} was fitted as numbers, but now holds dates.")
        if note := times.prediction_note(self.user, state, dates):
            warn(note)
        return times.count_days(None, dates, state)

    def time(self, function: str, node: ast.Call) -> Array:
        match node:
            case ast.Call(args=[ast.Call(ast.Name("Q"), [ast.Constant(str(name))])]):
                pass
            case _:
                raise _Fault(f"{function} takes one column, as in {function}(x).")
        if node.keywords:
            raise _Fault(f"{function} takes one argument.")
        finer = function == "season" and name in self.variables.finer
        column = self.variables.finer[name] if finer else self.column(name)
        if finer and column.scaled:
            self.scaled.append(name)
        with _as_fault():
            if function == "hour":
                hours = times.read_hours(name, column)
                wrapped = any(s in self.source for s in ("%", "sin(", "cos(", "cc("))
                self.remember(
                    times.learn_hours(name, hours, wrapped=wrapped)
                    if self.learning
                    else {}
                )
                return hours
            dates = times.read_dates(function, name, column)
        learnt = times.learn_dates(function, name, dates) if self.learning else {}
        values = times.count_days(function, dates, self.remember(learnt))
        return self.one_season(name, values) if finer else values

    def one_season(self, name: str, seasons: Array) -> Array:
        """Reduce the seasons of each row's visits to the one that they share."""
        first, last = (f.reduce(seasons, axis=-1) for f in (np.fmin, np.fmax))
        if (first < last).any():
            raise _Fault(
                f"{name!r} lies in more than one season"
                f"{self.variables.where(first < last)}. Give each site and season a "
                "row of its own, or correct the dates."
            )
        self.missing = self.missing | np.isnan(first)
        return first

    def recode(self, value: Any, extra: list[Any], options: dict[str, Any]) -> Column:
        if not isinstance(value, Column):
            value = Column("number", np.asarray(self.numbers(value))).as_category()
        if not self.learning:
            return value
        given = dict(zip(["contrast", "levels"], extra, strict=False)) | options
        surplus = len(given) < len(extra) + len(options)
        contrast = self.contrast = given.pop("contrast", Contrast())
        levels = given.pop("levels", list(value.levels))
        if given or surplus or (type(contrast), type(levels)) != (Contrast, list):
            raise _Fault(
                'write C(x), C(x, Treatment("a")) or C(x, levels=["a", "b"]). The '
                f"contrasts are {', '.join(CONTRASTS)}."
            )
        wanted, absent = [level for level in levels if np.isscalar(level)], []
        if contrast.name == "Treatment" and contrast.argument is not None:
            with _as_fault():
                wanted.insert(0, contrast.level(wanted))
            absent = [v for v in wanted[:1] if v not in value.levels]
        absent += [v for v in value.present_levels() if v not in wanted]
        if absent:
            raise _Fault(
                f"{listing(absent)} must be both in the data and among its levels. "
                f"The data hold {listing(value.present_levels(), 10)}."
            )
        ordered = list(dict.fromkeys(wanted))
        return Column.categories(value.codes_in(ordered), ordered)

    def tensor(self, arguments: list[ast.expr], options: dict[str, Any]) -> Array:
        """Multiply the columns of several bases, as patsy's ``te`` does."""
        parts = [self.numbers(self.value(a), basis=True) for a in arguments]
        if set(options) - {"constraints"} or not all(map(np.ndim, parts)):
            raise _Fault("write te(cr(x, df=3), cr(z, df=3)), with any constraints.")
        parts = [p if p.ndim > self.missing.ndim else p[..., None] for p in parts]
        width = math.prod(part.shape[-1] for part in parts)
        state: State = {}
        with _as_fault():
            limits.DESIGN_COLUMNS.check(width, "it", "Lower df.")
            limits.DESIGN_CELLS.check(width * self.missing.size, "it", "Lower df.")
            basis = transforms.row_product(parts)
            if self.learning and transforms.is_centred(options.get("constraints")):
                samples = map(self.variables.sample, np.moveaxis(basis, -1, 0))
                state["means"] = [float(s.sum() / max(s.size, 1)) for s in samples]
        return transforms.constrain(basis, self.remember(state))

    def transform(
        self, function: str, x: Any, extra: list[Any], options: dict[str, Any]
    ) -> Array:
        if not np.ndim(x):
            raise _Fault(f"{function} needs a column to work on.")
        self.check_finite(x)
        state: State = {}
        if self.learning:
            sample = self.variables.sample(x)
            try:
                state = transforms.LEARNERS[function](sample, *extra, **options)
            except (TypeError, IndexError):
                raise _Fault(f"{function} does not take those arguments.") from None
            except ValueError as error:
                raise _Fault(str(error)) from None
        state = self.remember(state)
        if function in ("bs", "cr"):
            low, high = state["knots"][0], state["knots"][-1]
            beyond = (x < low) | (x > high)
            if beyond.any():
                message = (
                    f"{self.source} was fitted from {low:g} to {high:g}, and is "
                    f"extrapolated beyond that range{self.variables.where(beyond)}."
                )
                warn(DataWarning(message))
        return transforms.apply(function, x, state)
