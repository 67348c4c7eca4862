"""Animals whose covariate or group is not known: which they are, and what is safe."""

from .._data.arrays import Array
from .._data.table import Table
from .._formula import Variables

WHY_NO_LEVEL = (
    "Do not give them a level of their own: if they lack it because they were seldom "
    "caught, that level's survival and size mean nothing."
)


def advice(table: Table, name: str, user: str) -> str:
    """Say what to do about the animals that lack ``name``, which ``user`` uses."""
    source = "X" if name in table.columns else "X.index.to_frame()"
    return (
        f"Fill it in where it is known. Otherwise leave it out of {user}, and take "
        "sizes from that fit of all the animals. To compare animals that differ in it, "
        f"also fit those that have it: known = {source}[{name!r}].notna().to_numpy(); "
        "model.fit(X[known], y[known]). That fit's sizes are too low, and its rates "
        f"may all be somewhat high. {WHY_NO_LEVEL}"
    )


def with_advice(variables: Variables, table: Table) -> Variables:
    """Have a formula's error name all the fitted rows that lack a value."""
    usual, builtins = variables.advise, variables.builtins

    def advise(name: str, gaps: Array) -> str | None:
        ending = usual(name, gaps) if usual else None
        if ending or name not in table.variables(builtins):
            return ending
        rows = table.rows.describe(table.column(name, "").missing)
        return f" in {rows}. {advice(table, name, 'the formula')}"

    variables.advise = advise
    return variables
