"""Puts the review page together from the site's settings."""

from collections.abc import Callable
from zoneinfo import ZoneInfo

from jpeak.errors import ConfigError, JpeakError
from jpeak.review.access.oidc import Provider, SignOn
from jpeak.review.access.passwords import PasswordCheck
from jpeak.review.access.sessions import Sessions
from jpeak.review.desk import UNDO_S
from jpeak.review.host import Host
from jpeak.service.config.review import Oidc, Review
from jpeak.service.config.security import client_context, read_token, server_context
from jpeak.service.config.settings import ClientTls, Site
from jpeak.service.page.desk import ServiceDesk
from jpeak.service.page.operations import ServiceOperations
from jpeak.service.processing.plan import Plan
from jpeak.service.runtime.faults import describe, log
from jpeak.service.state import access
from jpeak.service.state.database import State
from jpeak.service.state.tables.accounts import StoredAccounts


def make_host(site: Site, state: State, plan: Callable[[], Plan]) -> Host:
    """`plan` gives the templates that hold now, which a reload replaces."""
    settings = site.review
    assert settings
    return Host(
        ServiceDesk(state, site.time_zone, settings.sample_percent, UNDO_S),
        Sessions(settings.session_idle_s, settings.session_longest_s),
        settings.port,
        lambda error: log.error("the review page failed: %s", describe(error)),
        templates=lambda: plan().templates,
        zone=ZoneInfo(site.time_zone) if site.time_zone else None,
        https=settings.is_https,
        has_sample=settings.sample_percent > 0,
        shadow=site.mode == "shadow",
        passwords=None if settings.oidc else PasswordCheck(StoredAccounts(state)),
        sign_on=SignOn(_provider(settings, settings.oidc)) if settings.oidc else None,
        operations=ServiceOperations(state, site),
    )


def probe_logins(site: Site) -> str:
    """For `jpeak check`: whether anyone could log in. Raises JpeakError."""
    settings = site.review
    assert settings
    if settings.tls:
        server_context(settings.tls)
    if settings.oidc:
        provider = _provider(settings, settings.oidc)
        provider.probe()
        return f"the sign-on answers; it must know the redirect URI {provider.redirect_uri}"
    if (state := access.visit(site.state_dir, only_look=True)) is not None:
        with state:
            if count := len(StoredAccounts(state).all()):
                return f"{count} local account(s)"
    raise JpeakError("no one can log in; add an account with `jpeak user add`")


def _provider(settings: Review, oidc: Oidc) -> Provider:
    try:
        secret = read_token(oidc.client_secret_file) if oidc.client_secret_file else None
        trust = client_context(ClientTls.model_construct(ca_file=oidc.ca_file))
    except ConfigError as error:
        words = str(error).replace("token_file", "client_secret_file", 1).removeprefix("tls.")
        raise ConfigError(f"[review]: oidc.{words}") from error
    return Provider(
        oidc.issuer,
        oidc.client_id,
        secret,
        f"{settings.public_url}/login/callback",
        oidc.scopes,
        oidc.id_claim,
        oidc.groups_claim,
        {"physician": frozenset(oidc.physician_groups), "operator": frozenset(oidc.operator_groups)},
        trust,
    )
