"""The operator's commands on results: find, withdraw, resend, assign, reprocess, accept, unmerge and reconcile."""

import json
from datetime import datetime
from pathlib import Path

import click

from jpeak.cli.service import config_option, echo_lines, opened

_result = click.argument("result", metavar="RESULT")
_reason = click.option("--reason", required=True, help="For the audit trail. Name no patient.")


@click.command()
@config_option
@click.argument("text", metavar="ID")
@click.option("--reason", default="", help="For the audit trail. Name no patient.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def find(config: Path, text: str, reason: str, as_json: bool) -> None:
    """List the results of a patient ID or accession number.

    ID can also be a filler number or a control ID. Exit status: 1 when nothing is found.
    """
    from jpeak.service.operator import actions, status
    from jpeak.service.state.access import upgrade_notice
    from jpeak.service.state.queries.lists import unfiled

    with opened(config, only_look=True) as (site, state):
        held = [status.row_line(status.input_values(state, site, row)) for row in unfiled(state, text, status.SHOWN)]
        found = [status.result_values(row) for row in actions.find(state, text, reason)]
    if as_json:
        click.echo(json.dumps(found, indent=2))
    else:
        echo_lines(map(status.result_line, found) if found else ["No result has that ID."])
        echo_lines(f"Without a result: {line}" for line in held)
        if notice := upgrade_notice(state):
            click.echo(f"This search is not in the state's audit trail: {notice}.", err=True)
    if not found:
        raise SystemExit(1)


@click.command()
@config_option
@_result
@_reason
def withdraw(config: Path, result: str, reason: str) -> None:
    """Take a result back from every destination that has it.

    RESULT is a filler number, a control ID or an ECG's number. What is unsent is cancelled.
    """
    from jpeak.service.operator import actions

    with opened(config) as (site, state):
        click.echo(f"Withdrew result {actions.withdraw(state, site, result, reason)}.")


@click.command()
@config_option
@_result
@_reason
@click.option("--destination", metavar="NAME", help="Send it here, whatever the filters say.")
def resend(config: Path, result: str, reason: str, destination: str | None) -> None:
    """Send a result's last message again, under its control ID.

    RESULT is a filler number, a control ID or an ECG's number. It goes to the destinations that it went to.
    """
    from jpeak.service.operator import actions

    with opened(config) as (site, state):
        click.echo(f"Queued {actions.resend(state, site, result, reason, destination=destination)} message(s).")


@click.command()
@config_option
@_result
@_reason
def reprocess(config: Path, result: str, reason: str) -> None:
    """Analyse a result's ECG again, and send an amendment.

    RESULT is a filler number, a control ID or an ECG's number. The service's present criteria and priors apply.
    """
    from jpeak.service.operator import actions

    with opened(config) as (site, state):
        click.echo(f"Result {actions.reprocess(state, site, result, reason)} will be amended.")


@click.command()
@config_option
@click.argument("ecg", metavar="ECG")
@click.option("--patient-id", required=True, help="The patient's ID in the EHR.")
@click.option("--issuer", default="", help="Its assigning authority.")
@click.option("--family-name", default="")
@click.option("--given-name", default="")
@click.option("--birth-date", type=click.DateTime(["%Y-%m-%d"]), metavar="YYYY-MM-DD")
@click.option("--sex", type=click.Choice(["F", "M"]))
@_reason
def assign(
    config: Path, ecg: str, patient_id: str, birth_date: datetime | None, sex: str | None, reason: str, **names: str
) -> None:
    """File a held ECG on a patient, or move a result to another.

    ECG is its number, or its result's filler number. A moved ECG is withdrawn from the first chart, and leaves that
    patient's name, birth date, sex, visit and order behind.
    """
    from jpeak.model import Patient, parse_sex
    from jpeak.service.operator import actions, assigning

    patient = Patient(
        patient_id.strip(),
        names["issuer"],
        names["family_name"],
        names["given_name"],
        birth_date=birth_date.date() if birth_date else None,
        sex=parse_sex(sex),
    )
    with opened(config) as (site, state):
        warning = assigning.mismatch(state, ecg, patient)
        click.echo(f"ECG {actions.assign(state, site, ecg, patient, reason)} will be filed on that patient.")
    if warning:
        click.echo(f"Warning: {warning}. If the ID is wrong, assign the ECG again.", err=True)


@click.command()
@config_option
@click.argument("number", metavar="ECG", type=click.IntRange(1, 2**63 - 1))
@_reason
def accept(config: Path, number: int, reason: str) -> None:
    """Follow an ECG, a cancellation or a merge that is held in a conflict.

    `jpeak status` shows both sides. To keep what jpeak has instead: jpeak retry --dismiss held ECG
    """
    from jpeak.service.operator import conflicts

    with opened(config) as (_, state):
        conflicts.accept(state, number, reason)
    click.echo(f"ECG {number} will be followed.")


@click.command()
@config_option
@click.argument("patient_id", metavar="ID")
@click.option("--issuer", default="", help="Its assigning authority, if the ID exists under several.")
@_reason
def unmerge(config: Path, patient_id: str, issuer: str, reason: str) -> None:
    """Undo the merge that retired the patient ID, and move its results back.

    A result that was sent under the survivor's ID is withdrawn there and filed again. Undo the merge in the EHR first.
    """
    from jpeak.model import Patient
    from jpeak.service.operator import conflicts

    with opened(config) as (_, state):
        done = conflicts.unmerge(state, Patient(patient_id.strip(), issuer), reason)
    echo_lines(
        [f"The ID is in use again, with {len(done)} result(s).", *(f"  {one.result_id}: {one.how}" for one in done)]
    )


@click.command()
@config_option
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def reconcile(config: Path, as_json: bool) -> None:
    """List the results that differ at a destination, and what to do.

    Exit status: 1 when any needs a person.
    """
    from jpeak.service.operator import reconcile as differences

    with opened(config, only_look=True) as (_, state):
        found = differences.find(state)
    if as_json:
        click.echo(json.dumps(list(map(vars, found)), indent=2))
    else:
        echo_lines(differences.lines(found))
    if any(each.needs_person for each in found):
        raise SystemExit(1)
