"""When a failed message is sent again, and when it is given up and parked for the operator.

| The destination                 | The message                            | The rest of the queue               |
| is unreachable                  | waits                                  | waits, in order                     |
| does not confirm it, or is busy | is retried, after ever longer pauses   | passes it after `TRIES_AT_THE_HEAD` |
| forbids it (HTTP 403)           | likewise, and is parked if others pass | passes it after `TRIES_AT_THE_HEAD` |
| rejects it                      | is parked                              | goes on                             |

Pauses double: the queue's up to `max_retry_s`, and a message's up to `LONGEST_MESSAGE_PAUSE_S`. A site that sets
`max_retry_s` limits both, and one that sets `busy_tries` has a message parked after so many answers of AR or CE.
"""

import math
from collections import Counter
from dataclasses import dataclass

from jpeak.service.config.outbound import MllpOut, Outbound
from jpeak.service.outbound.link import BusyError, DeliveryError, ForbiddenError, RejectedError, UnansweredError
from jpeak.service.records.rows import TRIES_AT_THE_HEAD, Delivery
from jpeak.service.runtime.faults import backoff_s

ASIDE_PAUSE_S = 1.0  # a message that keeps failing alone delays the rest of the queue by no more than this
LONGEST_MESSAGE_PAUSE_S = 3600.0  # each repeat of an unanswered message may be filed again
MAX_RETRY_AFTER_S = 3600.0  # a wrong clock or header at the destination must not stop the queue for days


@dataclass(frozen=True)
class Retry:
    """The pauses before the next attempts, from now."""

    queue_pause_s: float
    message_pause_s: float | None  # None when the failure is not counted against the message


def longest_message_pause_s(settings: Outbound) -> float:
    return settings.max_retry_s if "max_retry_s" in settings.model_fields_set else LONGEST_MESSAGE_PAUSE_S


class RetryPolicy:
    """The policy for one destination. Its counts start again with the service."""

    def __init__(self, settings: Outbound) -> None:
        self._longest_s, self._longest_message_s = settings.max_retry_s, longest_message_pause_s(settings)
        is_limited = isinstance(settings, MllpOut) and "busy_tries" in settings.model_fields_set
        self._busy_tries = settings.busy_tries if isinstance(settings, MllpOut) and is_limited else math.inf
        self._failures = 0  # of the destination, in a row
        self._busy_answers: Counter[int] = Counter()  # apart from other failures, so that one AR never parks
        self._in_outage: set[int] = set()  # messages that have failed with no confirmation of another since
        self._passed: set[int] = set()  # messages that had failed when another was confirmed

    def confirmed(self, delivery: Delivery) -> set[int]:
        """Returns the messages whose pause ends now: the fault may have been the destination's. Each gets that once."""
        self.concluded(delivery)
        waiting, self._in_outage = self._in_outage, set()
        self._passed |= waiting
        return waiting

    def concluded(self, delivery: Delivery) -> None:
        """Note that a message was delivered or parked."""
        self._failures = 0
        del self._busy_answers[delivery.id]
        self._in_outage.discard(delivery.id)
        self._passed.discard(delivery.id)

    def failed(self, delivery: Delivery, error: DeliveryError, took_s: float) -> Retry | None:
        """When to try again after an attempt that took `took_s`, or None to park the message."""
        if isinstance(error, BusyError):
            self._busy_answers[delivery.id] += 1
        is_singled_out = isinstance(error, ForbiddenError) and delivery.id in self._passed
        if isinstance(error, RejectedError) or is_singled_out or self._busy_answers[delivery.id] >= self._busy_tries:
            return None
        self._failures += 1
        pause_s, message_pause_s = backoff_s(self._failures, self._longest_s), None
        if isinstance(error, UnansweredError):
            if delivery.id not in self._passed:
                self._in_outage.add(delivery.id)
            message_pause_s = 0.0
            if delivery.failures + 1 >= TRIES_AT_THE_HEAD:
                pause_s = min(pause_s, ASIDE_PAUSE_S)
                message_pause_s = backoff_s(delivery.failures + 1, self._longest_message_s)
        return Retry(max(pause_s - took_s, min(error.retry_after_s, MAX_RETRY_AFTER_S)), message_pause_s)
