"""`jpeak review`: read a folder of ECGs in the browser, and label them."""

from pathlib import Path
from typing import Any

import click

from jpeak.cli import batch


@click.command()
@click.argument("paths", metavar="PATH...", nargs=-1, required=True)
@click.option("--port", type=click.IntRange(0, 65535), default=0, help="The port on 127.0.0.1.  [default: a free one]")
@click.option("--no-browser", is_flag=True, help="Only print the link.")
@click.option("--blind", is_flag=True, help="Hide jpeak's result and the names, and shuffle the ECGs.")
@click.option(
    "--labels",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Where the decisions go.  [default: labels.csv beside the ECGs]",
)
@click.option("--reader", metavar="NAME", default="", help="Your name in the labels.  [default: the page asks]")
@batch.analysis_options
@batch.jobs
def review(
    paths: tuple[str, ...], port: int, no_browser: bool, criteria: tuple[str, ...], jobs: int | None, **options: Any
) -> None:
    """Confirm or overrule jpeak on ECGs, in the browser.

    Each PATH is a file, a folder, a zip file or a glob. The decisions go to a labels.csv that `jpeak validate`
    reads. Run it again to go on, or to add another reader.
    """
    import threading
    import webbrowser

    from jpeak.batch.options import Analysis, criteria_sets
    from jpeak.review.desk import Query
    from jpeak.review.folder.study import ADDRESS, bind, open_study, serve

    chosen = {name: options.pop(name) for name in ("labels", "blind", "reader")}
    analysis = Analysis(criteria_sets(criteria), **options)
    if len(analysis.criteria) > 1:
        raise click.UsageError("review takes one criteria set")
    with bind(port) as listener:
        host = open_study(paths, analysis, listener.getsockname()[1], jobs=jobs, **chosen)
        study = host.study
        assert study
        count = host.desk.count(Query("all"), study.reader)
        unreadable = f", and {len(study.unreadable)} that cannot be read" if study.unreadable else ""
        link = f"http://{ADDRESS}:{host.port}/?token={study.token}"
        click.echo(f"{count} ECG{'s' * (count > 1)}{unreadable}. Decisions go to {study.labels}")
        known = study.known_readers()
        if known and study.reader.login and study.reader.login not in map(str.casefold, known):
            click.echo(f"{study.reader.person.name} is a new reader. The labels have: {', '.join(known)}")
        click.echo(f"Open this link, and press Ctrl-C here when you have finished:\n{link}")
        if not no_browser:  # a browser in the terminal would block until it is closed
            threading.Thread(target=webbrowser.open, args=(link,), daemon=True).start()
        serve(host, listener)
