"""Which settings a running service can take from site.toml at SIGHUP: those that name certificates and templates."""

from typing import Any, TypeVar

from jpeak.service.config.settings import Inbound, Outbound, Site, Table

T = TypeVar("T", bound=Table)
L = TypeVar("L", Inbound, Outbound)

_ANALYSIS_KEYS = ("criteria", "statements", "layout")
_LINK_KEYS = ("profile", "tls", "smart")


def reloaded(running: Site, written: Site) -> Site:
    """The running settings with the files that are named now. Paths are taken anew, as a symbolic link may have moved.

    It differs from `written` when a change needs a restart.
    """
    analysis = running.analysis.model_copy(update={key: getattr(written.analysis, key) for key in _ANALYSIS_KEYS})
    inbound, outbound = _links(running.inbound, written.inbound), _links(running.outbound, written.outbound)
    review = _with_files(running.review, written.review) if running.review and written.review else running.review
    return running.model_copy(update={"analysis": analysis, "inbound": inbound, "outbound": outbound, "review": review})


def _links(running: list[L], written: list[L]) -> list[L]:
    by_identity = {(link.name, link.kind, link.address): link for link in written}
    return [_with_files(link, by_identity.get((link.name, link.kind, link.address), link)) for link in running]


def _with_files(link: T, written: T) -> T:
    keys = [key for key in _LINK_KEYS if _shape(getattr(link, key, None)) == _shape(getattr(written, key, None))]
    return link.model_copy(update={key: getattr(written, key) for key in keys if hasattr(link, key)})


def _shape(value: Any) -> tuple[bool, bool]:
    """What only a restart can change: whether a key is set, and whether clients must show certificates."""
    return value is None, getattr(value, "client_ca_file", None) is None
