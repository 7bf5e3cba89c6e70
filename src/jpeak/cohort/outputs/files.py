"""A study as text, as JSON, and as a folder of tables and plots with a page that shows them."""

from itertools import chain
from pathlib import Path

from jpeak.cohort.outputs.methods import methods
from jpeak.cohort.outputs.records import TABLES
from jpeak.cohort.outputs.tables import study_tables
from jpeak.cohort.report import Report
from jpeak.stats import page
from jpeak.tables.csv_files import write_sheet
from jpeak.version import __version__


def as_text(study: Report) -> str:
    return page.as_text(_heading(study), study_tables(study))


def as_json(study: Report) -> str:
    request = study.request
    return page.as_json(
        {"per_ecg": request.per_ecg, "warnings": study.warnings, "metadata": study.metadata, "criteria": study.figures}
        | {"index": request.index, "exclude": request.exclude, "agreement": study.agreement}
        | {"ignored_columns": study.ignored, "methods": methods(study)}
    )


def write_folder(folder: Path, study: Report) -> None:
    from jpeak.cohort.outputs.plots import study_plots  # text and JSON need no matplotlib
    from jpeak.stats.figures import literal, save

    folder.mkdir(parents=True, exist_ok=True)
    (folder / "cohort.json").write_text(as_json(study) + "\n", encoding="utf-8")
    (folder / "methods.txt").write_text(methods(study) + "\n", encoding="utf-8")
    for name, table in TABLES.items():
        path, records = folder / f"{name.replace('_', '-')}.csv", table.records(study)
        if first := next(records, None):
            write_sheet(path, list(first), (record.values() for record in chain([first], records)))
        elif table.header_when_empty:
            write_sheet(path, table.header_when_empty, ())
        else:
            path.unlink(missing_ok=True)  # an earlier run's must not pass for this one's
    pictures = []
    for stem, draw in study_plots(study).items():
        figure = draw()
        for suffix in ("png", "svg"):
            save(figure, folder / f"{stem}.{suffix}")
        pictures.append(page.Picture(figure.get_suptitle().replace(literal("$"), "$"), f"{stem}.png"))
    page.write_page(folder / "report.html", _heading(study), [*study_tables(study), *pictures])


def _heading(study: Report) -> str:
    name = study.name.encode(errors="surrogateescape").decode(errors="replace")
    return f"Early repolarization pattern in {name} (jpeak {__version__})"
