"""What the commands share that run until they are told to stop."""

import signal
import threading
from typing import Annotated

from typer import Option

DurationOption = Annotated[str | None, Option(metavar="TIME", help="Stop after this. Default: on a signal.")]


def stop_on_signal() -> threading.Event:
    stop = threading.Event()
    for each in (signal.SIGINT, signal.SIGTERM):
        signal.signal(each, lambda *_: stop.set())
    return stop
