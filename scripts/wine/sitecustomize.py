"""Gives each Python under Wine the coarse clock that Python 3.11 has on Windows.

Dask reads the clock until it gets the same time several times running, which under Wine is never.
"""

import functools
import time

_TICK = 1 / 64  # seconds

# A partial, like the built-in function, does not become a method where a class keeps it.
time.time = functools.partial(lambda exact: exact() // _TICK * _TICK, time.time)
