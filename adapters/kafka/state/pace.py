"""Keeps a worker's transactions within the broker's timeout, however slowly the broker takes its writes."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic

log = logging.getLogger(__name__)

# In seconds. Brokers allow the longest by default.
USUAL_TIMEOUT, LONGEST_TIMEOUT = 60, 900
SLOW, QUICK = 15.0, 3.0
LEAST_SHARE = 2**-11


class Pace:
    """It outlives the worker's producers, or each would fail on the same transaction as the one before."""

    def __init__(self) -> None:
        self._timeout = self._wanted = USUAL_TIMEOUT
        self._share = 1.0

    def next_timeout(self) -> int:
        """For a new producer. A longer one is asked for once only, since the broker may not allow it."""
        wanted, self._wanted = self._wanted, self._timeout
        return wanted

    def granted(self, timeout: int) -> None:
        self._timeout = self._wanted = timeout

    def portion(self, most: int) -> int:
        """How many messages or chunks the next transaction should hold."""
        return max(1, int(most * self._share))

    @contextmanager
    def transaction(self) -> Iterator[None]:
        began = monotonic()
        try:
            yield
        except Exception:
            if monotonic() - began >= self._timeout:
                self._wanted = min(4 * self._timeout, LONGEST_TIMEOUT)
                log.warning("A transaction outlasted its timeout; the next are smaller and may take longer")
            raise
        finally:
            if (took := monotonic() - began) > SLOW:
                self._share = max(self._share * SLOW / took / 2, LEAST_SHARE)
        if took < QUICK:
            self._share = min(2 * self._share, 1.0)
