"""`jpeak screen`: a whole archive into one table."""

import os
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

import click

from jpeak.cli import batch

if TYPE_CHECKING:
    from jpeak.screen.run import Mapper
    from jpeak.tables.keyed import LeadingZeros


@click.command()
@click.argument("archives", metavar="ARCHIVE...", nargs=-1, required=True)
@click.option(
    "--out", required=True, type=click.Path(dir_okay=False, path_type=Path), help="The table: a .csv or .parquet file."
)
@click.option("--short", is_flag=True, help="Write only the IDs, the verdict, its territories, priority and grade.")
@click.option(
    "--pdfs", type=click.Path(file_okay=False, path_type=Path), help="Write the PDF of each positive into this folder."
)
@click.option(
    "--medians",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE.h5",
    help="Write each ECG's median beats and their boundaries into this HDF5 file.",
)
@batch.metadata
@batch.missing
@batch.leading_zeros
@click.option("--pseudonymise", "--pseudonymize", is_flag=True, help="Replace identifiers with keyed pseudonyms.")
@batch.key_file
@click.option(
    "--link-table",
    type=click.Path(dir_okay=False, path_type=Path),
    help="With pseudonyms, also write which file each ID stands for. Keep it apart.",
)
@batch.analysis_options
@batch.jobs
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster, whose workers see the same paths.")
@click.option(
    "--timeout",
    type=click.FloatRange(min=0, min_open=True, max=86_400),
    default=60,
    show_default=True,
    metavar="SECONDS",
    help="Give up on a file after this long.",
)
@click.option("--restart", is_flag=True, help="Discard an earlier job with this --out instead of resuming it.")
def screen(
    archives: tuple[str, ...],
    out: Path,
    short: bool,
    pdfs: Path | None,
    medians: Path | None,
    metadata: Path | None,
    missing: tuple[str, ...],
    leading_zeros: "LeadingZeros",
    pseudonymise: bool,
    key_file: Path | None,
    link_table: Path | None,
    criteria: tuple[str, ...],
    jobs: int | None,
    scheduler: str | None,
    timeout: float,
    restart: bool,
    **method: Any,
) -> None:
    """Screen a whole archive into one table.

    Each ARCHIVE is a folder, a zip or tar file, a file, a quoted glob, or a .npy or HDF5 array of ECGs, which
    needs --leads, --unit and --sampling-hz. The table has a row for each ECG and criteria set; the
    manual-review list and the failures are written beside it. To resume a job that was stopped, run the
    same command again.

    Exit status 1 means that a file could not be read; the rest are still done.
    """
    from jpeak.batch.metadata import Metadata
    from jpeak.batch.options import Analysis, criteria_sets
    from jpeak.batch.pseudonyms import KEY_VARIABLE, load_pseudonyms
    from jpeak.extras import require
    from jpeak.result import Verdict
    from jpeak.screen.job import Job
    from jpeak.screen.run import screen_archives
    from jpeak.tables.codes import Codes
    from jpeak.tables.screen_files import Paths

    paths = Paths(out)
    if paths.is_parquet:
        require("pyarrow", "research", "Parquet")
    elif out.suffix.lower() != ".csv":
        raise click.BadParameter("the name must end in .csv or .parquet", param_hint="--out")
    pseudonyms = load_pseudonyms(key_file) if pseudonymise or key_file else None
    if link_table and not pseudonyms:
        raise click.UsageError("--link-table needs --pseudonymise")
    if medians:
        require("h5py", "research", "--medians")
        if medians.suffix.lower() not in (".h5", ".hdf5"):
            raise click.BadParameter("the name must end in .h5 or .hdf5", param_hint="--medians")
    if (missing or leading_zeros) and not metadata:
        raise click.UsageError("--missing and --leading-zeros need --metadata")
    if metadata and metadata.resolve() in (path.resolve() for path in (out, paths.manual_review, paths.failures)):
        raise click.BadParameter("it would overwrite the table in --metadata", param_hint="--out")
    in_use = (out, paths.manual_review, paths.failures, key_file, medians, metadata)
    if link_table and link_table.resolve() in (path.resolve() for path in in_use if path):
        raise click.BadParameter("it would overwrite the key or one of the tables", param_hint="--link-table")
    if not pseudonyms and os.environ.get(KEY_VARIABLE):
        click.echo(f"{KEY_VARIABLE} is set, but without --pseudonymise the table holds identifiers.", err=True)
    job = Job(Analysis(criteria_sets(criteria), **method), short, pdfs, pseudonyms)
    by_file = Metadata(metadata, None, leading_zeros, Codes.parse(missing)) if metadata else None
    mapper = _mapper(scheduler, jobs, timeout)
    warn = partial(click.echo, err=True)
    try:
        with batch.writing(out):
            summary = screen_archives(
                archives, job, paths, mapper, warn, restart=restart, links=link_table, medians=medians, metadata=by_file
            )
    except KeyboardInterrupt:
        click.echo("\nStopped. Run the same command again, without --restart, to resume.", err=True)
        raise SystemExit(130) from None
    resumed = f" ({summary.resumed} from an earlier run)" if summary.resumed else ""
    click.echo(f"{summary.ecgs} ECGs{resumed} in {out}. Every result is unconfirmed.")
    for name in summary.criteria:
        counts = (f"{summary.verdicts[name, verdict]} {verdict}" for verdict in get_args(Verdict))
        click.echo(f"  {name}: {', '.join(counts)}")
    if any(verdict == "manual_review" for _, verdict in summary.verdicts):
        click.echo(f"For manual review: {paths.manual_review}")
    if summary.failures:
        raise click.ClickException(f"{summary.failures} input(s) could not be screened: see {paths.failures}")


def _mapper(scheduler: str | None, jobs: int | None, timeout_s: float) -> "Mapper":
    from jpeak.batch.pool import map_locally
    from jpeak.extras import require

    if scheduler is None:
        return partial(map_locally, jobs=jobs, timeout_s=timeout_s)
    require("distributed", "cluster", "--scheduler")
    import logging

    from jpeak.batch.cluster import map_on_cluster

    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)  # a lost scheduler is reported in one line
    return partial(map_on_cluster, address=scheduler, threads=jobs, timeout_s=timeout_s)
