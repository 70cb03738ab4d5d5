"""A time limit on a call, which ends it from outside.

When the time is up, the call's waits are cancelled where they said how (`on_expiry`). Then `TimeIsUp` is
raised in its thread, again and again until it returns. Compiled code sees neither: see `runner.watchdog`.
"""

import ctypes
import faulthandler
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any, TypeVar

Result = TypeVar("Result")

REPEAT_SECONDS = 1.0
LONGEST_SECONDS = 10**8
"""Three years. The system's timers take no more."""
# Airflow and pytest-timeout use SIGALRM for limits of their own.
_SIGNAL = signal.SIGVTALRM


class TimeIsUp(BaseException):
    """Not an Exception, so that no model or driver takes it for a failure of its own and goes on."""


_current: ContextVar["_Alarm | None"] = ContextVar("alarm", default=None)
_may_end = threading.Event()


def run_within(seconds: float | None, work: Callable[[], Result]) -> Result:
    """Call `work` in this thread. If it fails in any way after `seconds`, TimeIsUp is raised."""
    if seconds is None:
        return work()
    alarm = _Alarm(min(seconds, LONGEST_SECONDS))
    try:
        try:
            alarm.set()
            return work()
        finally:
            alarm.clear()
    except (Exception, TimeIsUp):
        alarm.clear()  # the alarm may have rung inside the first attempt
        if alarm.expired:
            raise TimeIsUp from None
        raise


def allow_ending_the_process() -> None:
    """For a process that exists for its run alone. A program that calls `Store.run` is never ended."""
    _may_end.set()


def may_end_the_process() -> bool:
    return _may_end.is_set()


def exit_in(seconds: float) -> Callable[[], None]:
    """End this process with status 1, even if compiled code holds the interpreter. Returns what calls it off."""
    nowhere = os.open(os.devnull, os.O_WRONLY)
    faulthandler.dump_traceback_later(max(seconds, 0.001), exit=True, file=nowhere)

    def call_off() -> None:
        faulthandler.cancel_dump_traceback_later()
        os.close(nowhere)

    return call_off


def seconds_left() -> float | None:
    alarm = _current.get()
    return None if alarm is None else alarm.due - time.monotonic()


@contextmanager
def on_expiry(cancel: Callable[[], object]) -> Iterator[None]:
    """If the time runs out within the block, call `cancel` from another thread. It must return soon."""
    alarm = _current.get()
    if alarm is None:
        yield
        return
    if alarm.expired:
        raise TimeIsUp
    alarm.cancels.append(cancel)
    try:
        yield
    finally:
        with alarm.acting:  # what it cancels must not be closed under it
            alarm.cancels.remove(cancel)


class _Alarm:
    def __init__(self, seconds: float) -> None:
        self.due = time.monotonic() + seconds
        self.cancels: list[Callable[[], object]] = []
        self.acting = threading.Lock()
        self._cleared = threading.Event()
        self._thread = threading.get_ident()
        self._earlier_handler: Any = None

    @property
    def expired(self) -> bool:
        return time.monotonic() >= self.due

    def set(self) -> None:
        _current.set(self)
        if threading.current_thread() is threading.main_thread():
            self._earlier_handler = signal.signal(_SIGNAL, self._on_signal) or signal.SIG_DFL
        threading.Thread(target=self._wait, name="time limit", daemon=True).start()

    def clear(self) -> None:
        with self.acting:
            self._cleared.set()
        _current.set(None)
        if self._earlier_handler is not None:
            signal.signal(_SIGNAL, self._earlier_handler)

    def _on_signal(self, number: int, frame: object) -> None:
        if not self._cleared.is_set():
            raise TimeIsUp

    def _wait(self) -> None:
        self._cleared.wait(self.due - time.monotonic())
        while not self._cleared.is_set():
            with self.acting:
                cancels = self.cancels.copy()
                for cancel in cancels:
                    with suppress(Exception):
                        cancel()
            # A cancelled wait fails by itself, and then tidies up undisturbed.
            self._cleared.wait(REPEAT_SECONDS if cancels else 0)
            with self.acting:
                if not self._cleared.is_set():
                    self._interrupt()
            self._cleared.wait(REPEAT_SECONDS)

    def _interrupt(self) -> None:
        if self._earlier_handler is not None:
            signal.pthread_kill(self._thread, _SIGNAL)  # this also ends a wait in the kernel
        else:
            ctypes.pythonapi.PyThreadState_SetAsyncExc(
                ctypes.c_ulong(self._thread), ctypes.py_object(TimeIsUp)
            )
