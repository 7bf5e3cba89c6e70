"""Which messages a version needs: those that the filters ask for, and one for each that holds an earlier version.

A result stays in the environment that it was made for. If a destination has since changed from test to production, or
back, the result's later versions keep the first processing ID and the first address.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from jpeak.export.profile import load_profile
from jpeak.export.stamp import Stamp
from jpeak.outputs import REJECTION
from jpeak.result import Result
from jpeak.service.records.builds import Build, Message, Recipient, Route
from jpeak.service.records.environment import Mode

_NAME_EARLIER_ONES = ("fhir", "dicom-sr", REJECTION)  # these refer to what a destination holds, so each gets its own


def messages(
    routes: Sequence[Route], build: Build, findings: Result, study_uid: str
) -> Iterator[tuple[Message, Route, Stamp]]:
    """Each message, with the route and the stamp to build it from. `study_uid` is this version's."""
    if build.environment.mode != Mode.LIVE:
        return
    recipients = {(each.destination, each.kind): each for each in build.recipients}
    chosen = [
        route for route in routes if _takes(route, build, findings, (route.destination, route.kind) in recipients)
    ]
    for recipient in build.recipients:
        chosen += _owed(recipient, routes, build.stamp, study_uid)
    for route in {(route.destination, route.format): _as_made(route, build) for route in chosen}.values():
        if build.only is None or (route.destination, route.format) in build.only:
            held = recipients.get((route.destination, route.kind))
            earlier = held.earlier if held and route.format in _NAME_EARLIER_ONES else ()
            document = f"{route.format}/{route.destination}" if earlier or route.profile else route.format
            takes_back = build.stamp.status == "withdrawn" or route.format == REJECTION
            message = Message(route.destination, route.kind, route.address, route.format, document, takes_back)
            yield replace(message, processing_id=route.processing_id), route, replace(build.stamp, earlier=earlier)


def _takes(route: Route, build: Build, findings: Result, has_earlier: bool) -> bool:
    if build.source.envelope.is_training and route.format != "hl7":  # only HL7 can say that a result is a test
        return False
    if build.only is not None:
        return True
    if build.stamp.status == "withdrawn" or _processing_id(route, build) != route.processing_id:
        return False
    signed = build.stamp.decision
    return has_earlier or _wants(route, findings) or bool(signed and _wants(route, signed.applied_to(findings)))


def _wants(route: Route, found: Result) -> bool:
    return route.wants(found.verdict, found.priority, found.cautions, found.pattern_grade, found.priority_new)


def _processing_id(route: Route, build: Build) -> str:
    if made_for := build.made_for.get((route.destination, route.kind)):
        return made_for.processing_id
    return route.processing_id if build.environment.processing_id == "P" else build.environment.processing_id


def _as_made(route: Route, build: Build) -> Route:
    """The route as it was in the result's environment."""
    processing_id = _processing_id(route, build)
    if processing_id == route.processing_id:
        return route
    made_for, profile = build.made_for.get((route.destination, route.kind)), route.profile
    if route.format == "hl7":
        profile = replace(profile or load_profile(), processing_id=processing_id)
    address = made_for.address if made_for else route.address
    return replace(route, address=address, profile=profile, processing_id=processing_id)


def _owed(recipient: Recipient, routes: Sequence[Route], stamp: Stamp, study_uid: str) -> Iterator[Route]:
    """The routes to a destination that holds an earlier version. If it has left the settings, its messages wait."""
    own = [route for route in routes if (route.destination, route.kind) == (recipient.destination, recipient.kind)]
    address = own[0].address if own else recipient.address
    for sent in recipient.earlier:
        is_dicom = sent.format.startswith("dicom")
        names = [] if is_dicom and stamp.status == "withdrawn" else [sent.format]
        if (
            is_dicom
            and sent.study_uid == stamp.study_uid
            and (stamp.status == "withdrawn" or study_uid != sent.study_uid)
        ):
            names.append(REJECTION)
        for name in names:
            unlisted = Route(recipient.destination, recipient.kind, address, _never, name, None)
            unlisted = replace(unlisted, processing_id=own[0].processing_id) if own and name != "hl7" else unlisted
            yield next((route for route in own if route.format == name), unlisted)


def _never(*_: object) -> bool:
    return False
