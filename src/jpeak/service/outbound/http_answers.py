"""Reads the answers of FHIR and OAuth servers, which may hold anything."""

import json
import time
from contextlib import suppress
from email.utils import mktime_tz, parsedate_tz
from typing import Any

import httpx2

Json = dict[str, Any]


def body_of(response: httpx2.Response) -> Json:
    with suppress(ValueError, RecursionError):
        return as_object(json.loads(response.content))
    return {}


def as_object(value: object) -> Json:
    return value if isinstance(value, dict) else {}


def as_objects(value: object) -> list[Json]:
    return [as_object(item) for item in value] if isinstance(value, list) else []


def retry_after_s(response: httpx2.Response) -> float:
    """The pause that Retry-After asks for, in seconds or as a date; 0 without one."""
    text = response.headers.get("retry-after", "").strip()
    with suppress(ValueError, OverflowError):
        if text.isdecimal():
            return float(text)
        if date := parsedate_tz(text):
            return max(mktime_tz(date) - time.time(), 0.0)
    return 0.0
