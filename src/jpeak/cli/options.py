"""Options that several commands share."""

import click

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
