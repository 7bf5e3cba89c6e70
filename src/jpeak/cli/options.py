"""Options that several commands share."""

import click


def _leads(_context: click.Context, _option: click.Parameter, text: str | None) -> tuple[str, ...] | None:
    from jpeak.errors import ReadError
    from jpeak.wire.input import column_names

    try:
        return column_names(text)
    except ReadError as error:
        raise click.BadParameter(str(error)) from error


median = click.option(
    "--median",
    type=click.Choice(["jpeak", "cart"]),
    default="jpeak",
    show_default=True,
    help="Measure our own median beat, or the one stored in the file.",
)
detector = click.option(
    "--detector",
    type=click.Choice(["multilead", "ozel"]),
    default="multilead",
    show_default=True,
    help="The QRS detector.",
)
mains = click.option(
    "--mains",
    type=click.Choice(["auto", "off"]),
    default="auto",
    show_default=True,
    help="Remove 50 or 60 Hz hum when the spectrum shows it, or never.",
)
sampling_hz = click.option(
    "--sampling-hz", type=click.FloatRange(min=0, min_open=True), help="Sampling rate of tables that do not state one."
)
unit = click.option(
    "--unit", type=click.Choice(["uV", "mV", "V"], case_sensitive=False), help="Unit of tables that do not state one."
)
leads = click.option(
    "--leads",
    metavar="LIST",
    callback=_leads,
    help="Columns of tables without a header, such as I,II,V1,V2,V3,V4,V5,V6, or `standard` for all 12 in order.",
)
