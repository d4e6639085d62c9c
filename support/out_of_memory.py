"""Recognising a lack of memory, and what to say. It loads no library, as that may fail once memory has run out."""

import errno
import sys

if sys.platform != "win32":  # the command line loads this before memory can run out, and must get to refuse Windows
    import resource

_LIBRARIES_BYTES = 570 * 2**20
# How the loader and the thread library report that no address space is left.
_SYMPTOMS = (
    "failed to map segment",
    "cannot allocate memory",
    "can't start new thread",
    "launch worker thread",
    "bad_alloc",
)


def _ulimits_bytes() -> dict[str, int]:
    limits = {"-v": resource.getrlimit(resource.RLIMIT_AS)[0], "-d": resource.getrlimit(resource.RLIMIT_DATA)[0]}
    return {flag: limit for flag, limit in limits.items() if limit != resource.RLIM_INFINITY}


def refuse_too_little_to_load() -> None:
    """Short of address space while it loads, OpenBLAS ends the process or spins for ever, deaf to signals."""
    if _ulimits_bytes().get("-v", _LIBRARIES_BYTES) < _LIBRARIES_BYTES:
        raise MemoryError(f"the libraries alone need {_LIBRARIES_BYTES // 2**20} MiB of address space")


def memory_remedy() -> str:
    """The start of a sentence, which the caller ends with a way to need less."""
    limits = [f"ulimit {flag} (now {n // 1024}, or {n / 2**30:.1f} GiB)" for flag, n in _ulimits_bytes().items()]
    return f"Raise {' and '.join(limits)}" if limits else "Get more memory"


def memory_shortage(error: BaseException | None) -> str | None:
    """What was refused, if this error or one that it was raised from is a lack of memory."""
    while error is not None:
        words = " ".join(str(error).split())
        if isinstance(error, MemoryError) or (isinstance(error, OSError) and error.errno == errno.ENOMEM):
            return words or "an allocation failed"
        if _ulimits_bytes() and (found := next((s for s in _SYMPTOMS if s in words.lower()), None)):
            return found
        error = error.__cause__ or (None if error.__suppress_context__ else error.__context__)
    return None
