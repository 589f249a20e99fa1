"""Giving memory back between plans."""

import ctypes


def release_memory() -> None:
    """glibc keeps what large batches and solves have freed, unless it is asked."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
