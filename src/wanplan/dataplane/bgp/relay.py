"""The program that ExaBGP runs as its API: it joins ExaBGP's pipes to the speaker's socket.

When the speaker dies or falls silent it ends ExaBGP, whose sessions close, so that routers drop our routes.
"""

import os
import signal
import socket
import sys
import threading
from contextlib import suppress


def main(path: str, patience: float) -> None:
    exabgp = os.getppid()
    with socket.socket(socket.AF_UNIX) as speaker, suppress(OSError):
        speaker.connect(path)
        speaker.settimeout(patience)

        def upward() -> None:
            with suppress(OSError):
                while data := os.read(0, 1 << 16):
                    speaker.sendall(data)
                speaker.shutdown(socket.SHUT_RDWR)

        threading.Thread(target=upward, daemon=True).start()
        for line in speaker.makefile("rb"):
            if line.strip() and line.endswith(b"\n"):  # an empty line is a sign of life
                sys.stdout.buffer.write(line)
                sys.stdout.buffer.flush()
    if os.getppid() == exabgp:
        os.kill(exabgp, signal.SIGKILL)


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]))
