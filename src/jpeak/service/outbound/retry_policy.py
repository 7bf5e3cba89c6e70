"""When a failed message is sent again, and when it is given up and parked for the operator.

| The destination                  | The message                           | The rest of the queue                |
| is unreachable                   | waits                                 | waits, in order                      |
| does not confirm it              | is retried for ever                   | passes it after `TRIES_AT_THE_HEAD`  |
| is busy (AR, CE)                 | is retried `busy_tries` times, parked | passes it after `TRIES_AT_THE_HEAD`  |
| rejects it                       | is parked                             | goes on                              |

Pauses double up to `max_retry_s`, unless the destination asks for a longer one.
"""

from collections import Counter
from dataclasses import dataclass

from jpeak.service.config.outbound import BUSY_TRIES, MllpOut, Outbound
from jpeak.service.outbound.link import BusyError, DeliveryError, RejectedError, UnansweredError
from jpeak.service.records.rows import TRIES_AT_THE_HEAD, Delivery
from jpeak.service.runtime.faults import backoff_s

ASIDE_PAUSE_S = 1.0  # a message that keeps failing alone delays the rest of the queue by no more than this
MAX_RETRY_AFTER_S = 3600.0  # a wrong clock or header at the destination must not stop the queue for days


@dataclass(frozen=True)
class Retry:
    """The pauses before the next attempts, from now."""

    queue_pause_s: float
    message_pause_s: float | None  # None when the failure is not counted against the message


class RetryPolicy:
    """The policy for one destination. Its counts start again with the service."""

    def __init__(self, settings: Outbound) -> None:
        self._longest_s = settings.max_retry_s
        self._busy_tries = settings.busy_tries if isinstance(settings, MllpOut) else BUSY_TRIES
        self._failures = 0  # of the destination, in a row
        self._busy_answers: Counter[int] = Counter()  # apart from other failures, so that one AR never parks

    def concluded(self, delivery: Delivery) -> None:
        """Note that a message was delivered or parked."""
        self._failures = 0
        del self._busy_answers[delivery.id]

    def failed(self, delivery: Delivery, error: DeliveryError, took_s: float) -> Retry | None:
        """When to try again after an attempt that took `took_s`, or None to park the message."""
        if isinstance(error, BusyError):
            self._busy_answers[delivery.id] += 1
        if isinstance(error, RejectedError) or self._busy_answers[delivery.id] >= self._busy_tries:
            return None
        self._failures += 1
        pause_s, message_pause_s = backoff_s(self._failures, self._longest_s), None
        if isinstance(error, UnansweredError):
            message_pause_s = 0.0
            if delivery.failures + 1 >= TRIES_AT_THE_HEAD:
                pause_s = min(pause_s, ASIDE_PAUSE_S)
                message_pause_s = max(backoff_s(delivery.failures + 1, self._longest_s) - took_s, 0)
        return Retry(max(pause_s - took_s, min(error.retry_after_s, MAX_RETRY_AFTER_S)), message_pause_s)
