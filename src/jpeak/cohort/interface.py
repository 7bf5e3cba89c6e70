"""`jpeak.study`: what `jpeak cohort` does, from data frames or files to data frames."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from jpeak.batch.pseudonyms import KEY_VARIABLE, load_pseudonyms
from jpeak.cohort.inputs.request import Request, groupings
from jpeak.cohort.outputs import files
from jpeak.cohort.outputs.methods import methods
from jpeak.cohort.outputs.records import TABLES
from jpeak.cohort.report import Report
from jpeak.cohort.run import run_study
from jpeak.cohort.subjects import Index
from jpeak.errors import ArgumentError, ConfigError
from jpeak.extras import require
from jpeak.files import safe_stem
from jpeak.tables.codes import Codes
from jpeak.tables.csv_files import fold
from jpeak.tables.keyed import LeadingZeros
from jpeak.tables.sources import Frame, Source

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

Names = str | Iterable[str]
Values = str | float | Iterable[str | float]


class _Table:
    """An attribute of a study that is a new data frame at each use."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, study: "Study | None", owner: type | None = None) -> "pd.DataFrame":
        if study is None:
            return self
        require("pandas", "research", "A data frame")
        import pandas as pd

        return pd.DataFrame(TABLES[self._name].records(study._report))


class Study:
    """What `jpeak.study` returns. Each table is a data frame, which is empty if the study has nothing for it."""

    flow = _Table()
    patients = _Table()
    table_one = _Table()
    prevalence = _Table()
    standardised_prevalence = _Table()
    prevalence_by_group = _Table()
    persistence = _Table()
    agreement = _Table()
    ignored_columns = _Table()
    coding = _Table()
    hazard_ratios = _Table()
    coefficients = _Table()
    hazard_ratios_by_group = _Table()
    cumulative_incidence = _Table()
    merged = _Table()

    def __init__(self, report: Report) -> None:
        self._report = report

    def __repr__(self) -> str:
        """The tables that `jpeak cohort` prints."""
        return files.as_text(self._report)

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._report.warnings

    @property
    def methods(self) -> str:
        """A paragraph with the version, the criteria and the choices that were used."""
        return methods(self._report)

    def to_json(self) -> str:
        return files.as_json(self._report)

    def plots(self) -> dict[str, "Figure"]:
        """Every plot, by the name of its file without the suffix."""
        require("matplotlib", "research", "A plot")
        from jpeak.cohort.outputs.plots import study_plots

        return {name: draw() for name, draw in study_plots(self._report).items()}

    def forest_plot(self, event: str | None = None) -> "Figure":
        """The hazard ratios of an endpoint, by default the first."""
        require("matplotlib", "research", "A plot")
        from jpeak.cohort.outputs.plots import study_plots

        events = list(self._report.follow_up.events) if self._report.follow_up else []
        if not events or (event and fold(event) not in events):
            raise ConfigError(f"the endpoints are {', '.join(events)}" if events else "a forest plot needs outcomes")
        return study_plots(self._report)[safe_stem(f"hazard-{fold(event or events[0])}")]()

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write report.html, the tables as CSV and the plots as PNG and SVG."""
        require("matplotlib", "research", "A report")
        files.write_folder(Path(folder), self._report)


def study(
    results: Any,
    outcomes: Any = None,
    *,
    metadata: Any = None,
    index: Index = "first",
    exclude: Names = (),
    by: Names = (),
    per_ecg: bool = False,
    covariates: Names | None = None,
    categorical: Names = (),
    missing: Values = (),
    id_column: str | None = None,
    time_column: str | None = None,
    time_unit: str | None = None,
    end_date_column: str | None = None,
    entry_column: str | None = None,
    ecg_date_column: str | None = None,
    event_column: Names = (),
    event_value: Values = (),
    competing_value: Values = (),
    censoring: Literal["blank", "none"] | None = None,
    skip_early_ends: bool = False,
    leading_zeros: LeadingZeros = None,
    key_file: str | os.PathLike[str] | None = None,
) -> Study:
    """Table 1, the prevalence of the pattern and, with outcomes, its hazard ratios.

    Each keyword is the option of `jpeak cohort` with that name, and a refusal names it as `--event-value`.

    Parameters
    ----------
    results
        The table of `jpeak.to_frame` or `jpeak screen`. Each table is a DataFrame, or the path of a file.
    outcomes
        A row for each patient: `patient_id` or the ECG's `id`, `time`, `event` and covariates.
    metadata
        A row for each ECG: `file` or `id`, and any of `patient_id`, `age`, `sex` and `acquired_at`.
    index
        Which ECG stands for a patient. In the models, "ever" counts from the first positive ECG only.
    exclude
        Cautions and reasons whose ECGs are set aside.
    by
        Variables whose groups get estimates of their own and a test of interaction, such as "sex" or "age:40,60".
    per_ecg
        Count each ECG in the prevalence, whatever its patient ID.
    covariates, categorical
        What to adjust for (by default the outcomes' other columns, age and sex), and which of those are codes.
    missing
        Codes for a missing value, such as 999 in every column or "age=999" in one.
    id_column, time_column, time_unit, end_date_column, entry_column, ecg_date_column, event_column
        The columns of the outcomes, where they lack the usual names.
    event_value, competing_value, censoring
        How the events are coded, where 1 is not the event or 0 not censoring.
    skip_early_ends
        Leave out the patients whose follow-up ends before it starts.
    leading_zeros
        "ignore" or "significant": whether the IDs 042 and 42 are one.
    key_file
        The key of a pseudonymised table.

    Returns
    -------
    Study
        With the tables as data frames, the `methods`, the `warnings` and the plots.

    Examples
    --------
    >>> import jpeak
    >>> from jpeak.simulator import Scenario, simulate
    >>> table = jpeak.to_frame(jpeak.analyze(simulate(Scenario(shape))) for shape in ("notch", "none"))
    >>> jpeak.study(table).prevalence.loc[0, ["group", "count", "total"]].to_dict()
    {'group': 'any', 'count': 1, 'total': 2}
    """
    columns = {
        "id_column": id_column,
        "time_column": time_column,
        "end_date_column": end_date_column,
        "entry_column": entry_column,
        "ecg_date_column": ecg_date_column,
    }
    of_outcomes: dict[str, Any] = {option: name and fold(name) for option, name in columns.items()} | {
        "time_unit": time_unit,
        "skip_early_ends": skip_early_ends,
        "event_columns": tuple(map(fold, _texts(event_column))),
        "event_values": Codes.parse(_texts(event_value)),
        "competing_values": Codes.parse(_texts(competing_value)),
        "censoring": censoring,
        "covariates": None if covariates is None else _names(covariates),
        "categorical": _names(categorical),
    }
    if outcomes is None and any(of_outcomes.values()):
        raise ConfigError("the options for columns, events and covariates need --outcomes")
    links = outcomes is not None or metadata is not None
    if not links and (key_file or leading_zeros):
        raise ConfigError("--key-file and --leading-zeros need --outcomes or --metadata")
    request = Request(
        *(per_ecg, index, _names(exclude), groupings(_texts(by)), Codes.parse(_texts(missing)), leading_zeros),
        **of_outcomes,
    )
    if outcomes is not None:
        require("pandas", "research", "--outcomes")
    has_key = links and (key_file or os.environ.get(KEY_VARIABLE))
    pseudonyms = load_pseudonyms(Path(key_file) if key_file else None) if has_key else None
    follow_up = None if outcomes is None else _source("outcomes", outcomes)
    by_file = None if metadata is None else _source("metadata", metadata)
    return Study(run_study(_source("results", results), follow_up, by_file, pseudonyms, request))


def _texts(values: Values) -> list[str]:
    if hasattr(values, "items") and not hasattr(values, "dtype"):  # {"age": 999} for "age=999"
        return [f"{name}={text}" for name, some in values.items() for text in _texts(some) or [""]]
    return list(map(str, values)) if isinstance(values, Iterable) and not isinstance(values, str) else [str(values)]


def _names(names: Names) -> tuple[str, ...]:
    return tuple(dict.fromkeys(fold(name) for text in _texts(names) for name in text.split(",") if name.strip()))


def _source(name: str, table: Any) -> Source:
    if isinstance(table, str | os.PathLike):
        return Path(table)
    if not hasattr(table, "iloc") or not hasattr(table, "columns"):
        advice = "; jpeak.to_frame makes one of results" * (name == "results")
        raise ArgumentError(f"{name} must be a pandas DataFrame or a path, not {type(table).__name__}{advice}")
    return Frame(f"the {name} frame", table)
