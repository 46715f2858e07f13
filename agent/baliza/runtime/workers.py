"""Threads that repeat a step, and that can be seen to be stuck."""

import threading
import time
from collections.abc import Callable

from baliza import log

LONGEST_WAIT = 60.0
PATIENCE = 30.0


class Worker:
    """`step` returns the seconds until it should run again, unless it is woken sooner.

    A step that raises is tried again, but shows no sign of life: if it keeps raising, or takes
    longer than `patience` without a `beat`, the worker counts as stuck.
    """

    def __init__(
        self,
        name: str,
        step: Callable[[], float],
        finish: Callable[[], None] = lambda: None,
        patience: float = PATIENCE,
        rouse: Callable[[], None] = lambda: None,
    ) -> None:
        """`rouse` ends a wait that is inside the step, when the worker is to stop."""
        self._rouse = rouse
        self.name, self._step, self._finish, self._patience = name, step, finish, patience
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._woken = threading.Event()
        self.stopping = False
        self.beat()

    def start(self) -> None:
        self.beat()
        self._thread.start()

    def beat(self, away: float = 0.0) -> None:
        self._expected = time.monotonic() + away + self._patience

    def wake(self) -> None:
        self._woken.set()

    def stop(self) -> None:
        self.stopping = True
        self._rouse()
        self.wake()

    def join(self, seconds: float) -> bool:
        """True if it has ended."""
        if self._thread.is_alive():
            self._thread.join(max(seconds, 0.0))
        return not self._thread.is_alive()

    @property
    def is_stuck(self) -> bool:
        return not self._thread.is_alive() or time.monotonic() > self._expected

    def _run(self) -> None:
        while not self.stopping:
            try:
                wait = min(self._step(), LONGEST_WAIT)
            except Exception as error:
                log.bug("worker.failed", error, worker=self.name)
                wait = 1.0
            else:
                self.beat(wait)
            if wait > 0:
                self._woken.wait(wait)
                self._woken.clear()
        self._finish()
