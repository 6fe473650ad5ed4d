"""Turns a request to stop, or a hang, into a failure that the run records."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NoReturn

from gridloop.errors import RunFailed, Terminated, reason


@contextmanager
def stoppable(who: str) -> Iterator[None]:
    """For a command: Ctrl-C and SIGTERM end it like any other failure."""

    def terminate(*_: object) -> NoReturn:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a second must not spoil the record
        raise Terminated(f"{who} was stopped by SIGTERM")

    previous = signal.signal(signal.SIGTERM, terminate)
    try:
        yield
    except KeyboardInterrupt as error:
        raise RunFailed("\n".join([reason(error), *getattr(error, "__notes__", [])])) from None
    finally:
        signal.signal(signal.SIGTERM, previous)


@contextmanager
def alarm(seconds: float | None) -> Iterator[Callable[[], object]]:
    """Fails the block unless what it yields is called that often. Needs Unix's main thread."""
    in_main = threading.current_thread() is threading.main_thread()
    if sys.platform == "win32" or seconds is None or not in_main:
        yield lambda: None
        return

    def ring(*_: object) -> NoReturn:
        raise RunFailed(f"no progress in {seconds:g} s; if it only needs longer, raise --timeout")

    previous = signal.signal(signal.SIGALRM, ring)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield lambda: signal.setitimer(signal.ITIMER_REAL, seconds)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)
