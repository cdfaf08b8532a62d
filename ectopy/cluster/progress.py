"""How far a run is: a bar on a terminal, plain lines elsewhere."""

import logging
import sys
import time
from typing import Self

from rich import progress
from rich.console import Console

from ectopy.numerics.compiling import FIRST_RUN

log = logging.getLogger(__name__)

LINE_EVERY_S = (10, 300)  # at first, and at the slowest


def duration(seconds: float) -> str:
    """As `42 s`, `7 min` or `3.5 h`."""
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:,.1f} h"


class Progress:
    """Counts beats. The time left is from this run's pace while it had workers."""

    def __init__(self, total: int, done: int) -> None:
        self.total, self.done, self.failed = total, done, 0
        self._compiled: set[str] = set()
        self._told = 0  # how many of them the last tick knew
        self._done_before, self._worked_s = done, 0.0
        self._began = self._ticked = self._printed = time.monotonic()
        console = Console(stderr=True)
        self._bar = progress.Progress(
            progress.BarColumn(),
            progress.TextColumn("{task.description}"),
            console=console,
            transient=True,
            auto_refresh=False,
            redirect_stdout=False,
            disable=not (sys.stderr.isatty() and console.is_interactive),
        )
        self._task = self._bar.add_task("", total=total, completed=done)

    def __enter__(self) -> Self:
        self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if not self._bar.disable:
            self._bar.stop()

    @property
    def left(self) -> int:
        """The beats that are neither done nor failed."""
        return self.total - self.done - self.failed

    def compiles(self, function: str) -> None:
        """Note, from any thread, that a worker is compiling a function."""
        self._compiled.add(function)

    def warn(self, message: str) -> None:
        """Log a warning without tearing the bar."""
        self._log(logging.WARNING, message)

    def _log(self, level: int, message: str) -> None:
        self.__exit__()
        log.log(level, "%s", message)
        self.__enter__()

    def tick(self, workers: int) -> None:
        """Show the state, if it is time to."""
        if len(self._compiled) > self._told:
            if not self._told:
                self._log(logging.INFO, FIRST_RUN)
            self._told = len(self._compiled)
            self._done_before, self._worked_s = self.done + self.failed, 0.0  # the pace starts anew
        now = time.monotonic()
        self._worked_s += (now - self._ticked) * bool(workers)
        self._ticked = now
        first, slowest = LINE_EVERY_S
        pause = min(max(first, (now - self._began) / 10), slowest) if self._bar.disable else 0.25
        if now - self._printed < pause:
            return
        self._printed = now
        if self._bar.disable:
            log.info("%s", self._state(workers))
        else:
            self._bar.update(
                self._task, completed=self.done, description=self._state(workers), refresh=True
            )

    def _state(self, workers: int) -> str:
        parts = [f"{self.done:,} of {self.total:,} beats"]
        if self.failed:
            parts.append(f"{self.failed:,} failed")
        parts.append(f"{workers} worker{'s' * (workers > 1)}" if workers else "waiting for workers")
        new = self.done + self.failed - self._done_before
        if self._compiled and not new:
            parts.append(f"compiling function {self._told}")
        if workers and new >= 4 * workers:  # before that, the pace is the hearts' building
            parts.append(f"about {duration(self._worked_s * self.left / new)} left")
        return ", ".join(parts)
