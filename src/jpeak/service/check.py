"""`jpeak check`: tries what the settings promise. It makes no state and sends no result."""

import os
import shutil
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Literal

from jpeak.errors import ConfigError, JpeakError
from jpeak.export.check import check_profile
from jpeak.service.config.certificates import Validity, validities
from jpeak.service.config.common import is_loopback
from jpeak.service.config.security import MIN_TOKEN_CHARACTERS, TOKEN_FILE, read_token, server_context
from jpeak.service.config.settings import MB, FhirOut, FolderIn, HttpIn, Inbound, Listening, Site
from jpeak.service.config.site import load_site
from jpeak.service.inbound.tcp import bind
from jpeak.service.operator import cutover
from jpeak.service.outbound.fhir import patient_warning
from jpeak.service.outbound.folder import probe_folder
from jpeak.service.outbound.link import DeliveryError
from jpeak.service.outbound.sender import open_link
from jpeak.service.processing.plan import make_plan
from jpeak.service.state import access, schema
from jpeak.service.state.room import spare_bytes

RENEW_WITHIN_DAYS = 30  # as in the alert rules


@dataclass(frozen=True)
class Finding:
    level: Literal["ok", "note", "FAILED"]
    subject: str
    text: str


def check_site(config: Path) -> Iterator[Finding]:
    """Each finding as it is made. A wrong setting raises ConfigError before anything is tried."""
    site = load_site(config)
    plan = make_plan(site, config.absolute().parent)
    for route in plan.routes:
        if route.format == "hl7" and route.profile:
            try:
                check_profile(route.profile)
            except ConfigError as error:
                raise ConfigError(f"the profile of outbound {route.destination}: {error}") from error
    links = [open_link(settings) for settings in site.outbound]
    for inbound in site.inbound:
        if isinstance(inbound, Listening) and inbound.tls:
            server_context(inbound.tls)
        if isinstance(inbound, HttpIn) and inbound.token_file:
            read_token(inbound.token_file, MIN_TOKEN_CHARACTERS)
    yield Finding("ok", "settings", f"criteria {plan.criteria.name}, {site.analysis.workers} worker(s)")
    if site.mode == "shadow":
        yield Finding("note", "mode", "shadow: ECGs are analysed and stored, and their results are never sent")
    state = _try(f"state {site.state_dir}", partial(_probe_state, site))
    yield state
    if state.level == "ok":
        yield from _state_findings(site)
    yield from map(_certificate_finding, validities(site))
    for inbound in site.inbound:
        yield _try(f"inbound {inbound.name} {inbound.address}", partial(_probe_inbound, site, inbound))
        if isinstance(inbound, Listening) and not is_loopback(inbound.host) and not (inbound.tls and inbound.allow):
            lacking = " and no ".join(key for key in ("tls", "allow") if not getattr(inbound, key))
            yield Finding("note", f"inbound {inbound.name}", f"open to the network with no {lacking}")
    if site.review:
        from jpeak.service.page.host import probe_logins

        yield _try(f"review page {site.review.address}", partial(_probe_inbound, site, site.review))
        yield _try("review logins", partial(probe_logins, site))
    for settings, link in zip(site.outbound, links, strict=True):
        yield _try(f"outbound {settings.name} {settings.address}", link.probe)
        if settings.grades and "verdicts" in settings.model_fields_set and "positive" in settings.verdicts:
            words = 'grades has no effect, since verdicts passes every "positive": a result need match only one filter'
            yield Finding("note", f"outbound {settings.name}", words)
        if isinstance(settings, FhirOut) and (warning := patient_warning(settings)):
            yield Finding("note", f"outbound {settings.name}", warning)


def _state_findings(site: Site) -> Iterator[Finding]:
    try:
        state = access.visit(site.state_dir, only_look=True)
    except JpeakError as error:
        yield Finding("FAILED", f"state {site.state_dir}", str(error))
        return
    if state is not None:
        with state:
            notice, effects = access.upgrade_notice(state), list(cutover.effects(state, site))
        if notice:
            yield Finding("note", "state", notice)
        yield from (Finding("note", subject, text) for subject, text in effects)


def _certificate_finding(validity: Validity) -> Finding:
    subject = f"{validity.side} {validity.link}"
    if validity.fault:
        return Finding("FAILED", subject, validity.fault)
    if validity.end - datetime.now(UTC) < timedelta(days=RENEW_WITHIN_DAYS):
        return Finding("note", subject, f"tls.{validity.key} expires on {validity.end:%Y-%m-%d}; renew it")
    return Finding("ok", subject, f"tls.{validity.key} is valid until {validity.end:%Y-%m-%d}")


def _try(subject: str, probe: Callable[[], str]) -> Finding:
    try:
        return Finding("ok", subject, probe())
    except (JpeakError, DeliveryError) as error:
        return Finding("FAILED", subject, str(error))


def _probe_state(site: Site) -> str:
    schema.check_sqlite()
    finding = probe_folder(site.state_dir) + ", in use by the running service" * access.is_served(site.state_dir)
    nearest = next(folder for folder in (site.state_dir, *site.state_dir.parents) if folder.exists())
    free_mb = shutil.disk_usage(nearest).free / MB
    if spare_bytes(site, nearest, 1) < 0:
        raise JpeakError(f"{free_mb:,.0f} MB free leaves no room beside min_free_mb, so every ECG would be refused")
    return f"{finding}, {free_mb:,.0f} MB free"


def _probe_inbound(site: Site, link: Inbound | Listening) -> str:
    if isinstance(link, FolderIn):
        return _probe_hot_folder(link.path)
    try:
        bind(link).close()
        finding = "the port is free"
    except JpeakError as error:
        if "in use" not in str(error) or not access.is_served(site.state_dir):
            raise
        finding = "the port is in use, as it should be while the service runs"
    if isinstance(link, HttpIn) and not link.token_file:
        finding += f"; `serve` keeps the token in {site.state_dir / TOKEN_FILE}"
    return finding


def _probe_hot_folder(path: Path) -> str:
    if not os.path.lexists(path.parent):
        raise JpeakError(f"its parent {path.parent} does not exist; mend path, or mount the share")
    finding = probe_folder(path)
    if os.path.lexists(path) and not os.access(path, os.R_OK):
        raise JpeakError("its files cannot be listed; run as the service's user, and check the permissions")
    return finding
