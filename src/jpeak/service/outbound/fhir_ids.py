"""Some FHIR servers store a resource under an ID of their own. Later versions and the withdrawal must go there."""

import json
import re
from collections.abc import Mapping

from jpeak.service.outbound.http_answers import Json, as_object, as_objects

_LOCATION = re.compile(r"(?:^|/)([A-Z][A-Za-z]+/[A-Za-z0-9.-]{1,64})(?:/_history/[^/]*)?$")


def given(bundle: bytes, answer: Json) -> dict[str, str]:
    """The server's `Type/id` by ours, where they differ. A transaction is answered entry for entry."""
    found, answers = {}, as_objects(answer.get("entry"))
    places = [_place(entry) for entry in answers]
    entries = json.loads(bundle)["entry"] if any(places) else []
    for entry, theirs in zip(entries, places, strict=True) if len(entries) == len(places) else ():
        ours = entry["request"]["url"]
        if theirs and theirs != ours and theirs.partition("/")[0] == ours.partition("/")[0]:
            found[ours] = theirs
    return found


def readdressed(bundle: bytes, places: Mapping[str, str]) -> bytes:
    """The bundle with its resources, and the references to them, under the server's IDs."""

    def renamed(value: Json) -> Json:
        value |= {key: places[value[key]] for key in ("url", "reference") if value.get(key) in places}
        if theirs := places.get(f"{value.get('resourceType')}/{value.get('id')}"):
            value["id"] = theirs.partition("/")[2]
        return value

    if not places:
        return bundle
    return json.dumps(json.loads(bundle, object_hook=renamed), ensure_ascii=False, separators=(",", ":")).encode()


def _place(entry: Json) -> str | None:
    resource = as_object(entry.get("resource"))
    stated = (
        as_object(entry.get("response")).get("location")
        or f"{resource.get('resourceType', '')}/{resource.get('id', '')}"
    )
    match = _LOCATION.search(str(stated))
    return match[1] if match else None
