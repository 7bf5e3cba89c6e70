"""`jpeak validate`: score jpeak against a folder of labelled ECGs."""

from pathlib import Path
from typing import Any

import click

from jpeak.cli import batch
from jpeak.version import __version__


@click.command()
@click.argument("corpus", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option(
    "--labels",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="The labels.  [default: CORPUS/labels.csv]",
)
@click.option("--labelled-by", metavar="TEXT", help="Who made the pattern labels; printed beside each pattern figure.")
@batch.report_folder
@batch.as_json
@batch.analysis_options
@batch.jobs
def validate(
    corpus: Path,
    labels: Path | None,
    labelled_by: str | None,
    out: Path | None,
    as_json: bool,
    criteria: tuple[str, ...],
    jobs: int | None,
    **method: Any,
) -> None:
    """Score jpeak against a folder of labelled ECGs.

    CORPUS holds ECGs in any readable format and a labels.csv whose `record` column names their files.
    Optional columns: er_label; II, aVF, III, aVL, I, V4, V5, V6; measured_by; hr_bpm, p_ms, pr_ms, qrs_ms,
    qt_ms, p_axis_deg, qrs_axis_deg, t_axis_deg; conditions; reader, for one row a reader, as `jpeak review` writes.

    Exit status 1 means that a record could not be read; the rest are still scored.
    """
    from jpeak.batch.options import Analysis, criteria_sets
    from jpeak.extras import require
    from jpeak.stats import page as report
    from jpeak.validate.corpus import analyze_corpus
    from jpeak.validate.labels import read_labels
    from jpeak.validate.readers import reader_names, reader_tables, score_readers
    from jpeak.validate.scoring import score
    from jpeak.validate.tables import score_tables

    analysis = Analysis(criteria_sets(criteria), **method)
    rows = read_labels(labels or corpus / "labels.csv")
    labelled_by = labelled_by or ", ".join(reader_names(rows)) or None
    if out:
        require("matplotlib", "research", "--out")
        with batch.writing(out):
            out.mkdir(parents=True, exist_ok=True)
    run = analyze_corpus(corpus, rows, analysis, jobs)
    if len(run.not_read) == len(rows):
        record, cause = next(iter(run.not_read.items()))
        raise click.ClickException(f"no record could be read; the first is {record}: {cause}")
    scores = {name: score(cases) for name, cases in run.cases.items()}
    readers = score_readers(next(iter(run.cases.values())))
    values = {"labelled_by": labelled_by, "method": method, "criteria": scores, "not_read": run.not_read}
    figures = report.as_json(values | {"readers": readers} if readers else values)
    heading = (
        f"jpeak {__version__} on {len(rows)} ECGs "
        f"(median {analysis.median}, detector {analysis.detector}, mains {analysis.mains})"
    )
    tables = score_tables(scores, run.not_read, labelled_by)
    if readers:
        tables[1:1] = reader_tables(readers)
    click.echo(figures if as_json else report.as_text(heading, tables))
    if out:
        from tqdm import tqdm

        from jpeak.validate.plots import draw_validation

        with batch.writing(out):
            (out / "scores.json").write_text(figures + "\n", encoding="utf-8")
            pictures = tqdm(draw_validation(run, out, labelled_by, jobs), unit=" pictures", disable=None, leave=False)
            report.write_page(out / "report.html", heading, [*tables, *pictures])
        click.echo(f"Wrote {out / 'report.html'}", err=True)
    if run.not_read:
        raise click.ClickException(f"{len(run.not_read)} of {len(rows)} records could not be read")
