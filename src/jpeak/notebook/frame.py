"""Results as a pandas DataFrame."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from jpeak.errors import ArgumentError
from jpeak.extras import require
from jpeak.result import Result
from jpeak.tables.screen_columns import DETAILED, as_row, result_cells

if TYPE_CHECKING:
    import pandas as pd

_NOT_IN_A_RESULT = ("patient_id_issuer", "pdf", "name_pseudonym")
_COLUMNS = {name: kind for name, kind in DETAILED.items() if name not in _NOT_IN_A_RESULT}
_DTYPES = {bool: "boolean", float: "float64", int: "int64"}


def to_frame(results: Result | Iterable[Result] | Mapping[Any, Result]) -> "pd.DataFrame":
    """A table with a row for each result, and the columns of `jpeak screen`.

    Parameters
    ----------
    results
        Results from `jpeak.analyze`. The `id` column holds a mapping's keys, or else positions from 0, as text.

    Returns
    -------
    pandas.DataFrame
        A table for `jpeak.study` or, saved with `to_csv`, for `jpeak cohort`. `inferior` and `lateral` are missing,
        not False, for an ECG that is `excluded` or needs `manual_review`.

    Examples
    --------
    >>> import jpeak
    >>> from jpeak.simulator import Scenario, simulate
    >>> results = {shape: jpeak.analyze(simulate(Scenario(shape))) for shape in ("notch", "none")}
    >>> jpeak.to_frame(results)[["id", "verdict", "inferior"]]
          id   verdict  inferior
    0  notch  positive      True
    1   none  negative     False
    """
    require("pandas", "research", "to_frame")
    import pandas as pd

    if not isinstance(results, Iterable):
        results = [results]
    rows = []
    for name, result in results.items() if hasattr(results, "items") else enumerate(results):
        if not isinstance(result, Result):
            raise ArgumentError(f"to_frame takes results, not {type(result).__name__}: pass what jpeak.analyze returns")
        rows.append(as_row(result_cells(str(name), result), _COLUMNS))
    dtypes = {name: _DTYPES[kind] for name, kind in _COLUMNS.items() if kind in _DTYPES}
    return pd.DataFrame(rows, columns=list(_COLUMNS)).astype(dtypes).copy()  # the copy joins the columns' blocks
