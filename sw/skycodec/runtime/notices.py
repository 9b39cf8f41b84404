"""Warnings handed to a function of the caller's, thread by thread.

`warnings.catch_warnings` saves and restores state that all threads share, so two threads inside it leave each
other's settings behind. Here one hook stays in place for as long as any thread needs it.
"""

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

Listener = Callable[[str], None]

_lock = threading.Lock()
#: Each listener and its thread, oldest first.
_listeners: list[tuple[int, Listener]] = []
_undo = ExitStack()


def _show(message: Warning | str, *_: Any, **__: Any) -> None:
    listeners = list(_listeners)
    own = [listener for thread, listener in listeners if thread == threading.get_ident()]
    # A thread without a listener was started by the work that listened first.
    for listener in own[-1:] or [listener for _, listener in listeners[:1]]:
        listener(str(message))


def _remove_filter(entry: Any) -> None:
    with suppress(ValueError):
        warnings.filters.remove(entry)  # type: ignore[attr-defined]


def _install() -> None:
    _undo.callback(setattr, warnings, "showwarning", warnings.showwarning)
    warnings.showwarning = _show
    # By default a warning is shown once only, and so for just the first of several files.
    count = len(warnings.filters)
    warnings.simplefilter("always", UserWarning, append=True)
    if len(warnings.filters) > count:
        _undo.callback(_remove_filter, warnings.filters[-1])


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Pass the text of this thread's warnings to `listener` in place of showing them, each text once."""
    heard: set[str] = set()

    def once(text: str) -> None:
        if text not in heard:
            heard.add(text)
            listener(text)

    entry = (threading.get_ident(), once)
    with _lock:
        if not _listeners:
            _install()
        _listeners.append(entry)
    try:
        yield
    finally:
        with _lock:
            _listeners.remove(entry)
            if not _listeners:
                _undo.close()
