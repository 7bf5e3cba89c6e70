"""`jpeak user`: the local accounts of the review page."""

import re
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from jpeak.cli.service import config_option, echo_lines, opened


def _login(_context: click.Context, _parameter: click.Parameter, login: str) -> str:
    if not re.fullmatch(r"[\w.@-]{1,64}", login):
        raise click.BadParameter("must be 1 to 64 letters, digits, dots, dashes, underscores or @")
    return login.casefold()


def _new_password_hash() -> str:
    """From the terminal, twice, or from one line of a pipe. An option would show it to other users of the machine."""
    from jpeak.review.access.passwords import hash_password

    if sys.stdin.isatty():
        return hash_password(click.prompt("Password", hide_input=True, confirmation_prompt=True))
    return hash_password(sys.stdin.readline().rstrip("\r\n"))


_login_argument = click.argument("login", callback=_login)


@click.group()
def user() -> None:
    """Manage the local accounts of the review page.

    A change holds at once, and ends that user's sessions.
    """


@user.command()
@config_option
@_login_argument
@click.option("--role", "roles", type=click.Choice(["physician", "operator"]), multiple=True, required=True)
@click.option("--family-name", required=True, help="As it goes into signed reports.")
@click.option("--given-name", default="")
@click.option("--id", "person_id", default="", help="What the EHR knows a physician by.  [default: LOGIN]")
def add(config: Path, login: str, roles: tuple[Any, ...], family_name: str, given_name: str, person_id: str) -> None:
    """Add an account, and ask for its password."""
    from jpeak.decision import Physician
    from jpeak.review.access.passwords import Account
    from jpeak.review.desk import User
    from jpeak.service.operator.actions import operator_name
    from jpeak.service.state.tables.accounts import StoredAccounts

    if not family_name.strip():
        raise click.BadParameter("must not be empty", param_hint="--family-name")
    person = Physician(person_id.strip() or login, family_name.strip(), given_name.strip())
    with opened(config, make=True) as (site, state):
        accounts = StoredAccounts(state)
        if accounts.find(login):
            raise click.ClickException(f"{login} has an account; to change its names or roles, remove it first")
        accounts.save(Account(User(login, person, frozenset(roles)), _new_password_hash()), operator_name())
    unused = site.review is None or site.review.oidc is not None
    click.echo(f"Added {login}." + f" It works only once {config} has a [review] table without oidc." * unused)


@user.command()
@config_option
@_login_argument
def password(config: Path, login: str) -> None:
    """Set a new password."""
    from jpeak.service.operator.actions import operator_name
    from jpeak.service.state.tables.accounts import StoredAccounts

    with opened(config) as (_, state):
        accounts = StoredAccounts(state)
        if (account := accounts.find(login)) is None:
            raise click.ClickException(f"there is no account {login}")
        accounts.save(replace(account, password_hash=_new_password_hash()), operator_name())
    click.echo(f"Changed the password of {login}.")


@user.command()
@config_option
@_login_argument
def remove(config: Path, login: str) -> None:
    """Remove an account. What it signed stays signed."""
    from jpeak.service.operator.actions import operator_name
    from jpeak.service.state.tables.accounts import StoredAccounts

    with opened(config) as (_, state):
        if not StoredAccounts(state).remove(login, operator_name()):
            raise click.ClickException(f"there is no account {login}")
    click.echo(f"Removed {login}.")


@user.command("list")
@config_option
def list_accounts(config: Path) -> None:
    """List the accounts."""
    from jpeak.service.state.tables.accounts import StoredAccounts

    with opened(config, only_look=True) as (_, state):
        users = [account.user for account in StoredAccounts(state).all()]
    lines = [f"{one.login}: {one.person.name}, ID {one.person.id}, {' and '.join(sorted(one.roles))}" for one in users]
    echo_lines(lines or ["There are no accounts."])
