"""Jobs that workers can import."""

import os


def invert(number):
    return 1 / number


def _is_first(mark):
    try:
        mark.touch(exist_ok=False)
    except FileExistsError:
        return False
    return True


def fail_once(mark):
    return invert(0) if _is_first(mark) else "done"


def die_once(mark):
    return os._exit(1) if _is_first(mark) else "done"
