"""What a long-running command needs of its process: a clean stop, and a progress bar."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

GRACE_SECONDS = 1.7
"""After a signal. Every output is unbuffered, so leaving a blocked one behind loses nothing."""


@contextmanager
def stoppable(status_if_stuck: int = 0) -> Iterator[threading.Event]:
    """An event that Ctrl-C and SIGTERM set. A reader that closes our pipe also ends the command."""
    stop = threading.Event()
    deadline = threading.Timer(GRACE_SECONDS, os._exit, [status_if_stuck])
    deadline.daemon = True

    def end() -> None:
        stop.set()
        with suppress(RuntimeError):
            deadline.start()

    def on_signal(*_: object) -> None:
        # From a thread, since the signal may have interrupted `stop.wait` while it held its lock.
        threading.Thread(target=end, daemon=True).start()

    before = {
        number: signal.signal(number, on_signal) for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield stop
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    finally:
        deadline.cancel()
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def progress(label: str, total: float | None) -> Iterator[Callable[[float], None]]:
    """A function that advances a bar on standard error, if that is a terminal."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    shares_terminal = sys.stdout.isatty()
    with Progress(
        console=Console(stderr=True), transient=True, redirect_stdout=shares_terminal
    ) as bar:
        task = bar.add_task(escape(label), total=total)
        yield lambda amount: bar.advance(task, amount)
