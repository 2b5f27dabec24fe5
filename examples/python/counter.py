"""Four processes each add 100 to a shared counter. Usage: counter.py POOL"""

import contextlib
import ctypes
import errno
import multiprocessing
import os
import sys

lib = ctypes.CDLL("libpmlock.so.0")
lib.pmlock_errormsg.restype = ctypes.c_char_p
PMLOCK_INTERRUPTIBLE = 0x100  # so that Ctrl-C ends a wait


class Options(ctypes.Structure):  # pmlock_options
    _fields_ = [
        ("slots", ctypes.c_uint),
        ("mutexes", ctypes.c_uint),
        ("data_size", ctypes.c_size_t),
        ("persistence", ctypes.c_int),
        ("flags", ctypes.c_uint),
        ("rest", ctypes.c_uint64 * 13),
    ]


def call(function, *args, allowed=0):
    while (error := function(*args)) == errno.EINTR:
        pass  # Python has run the signal's handler, and that did not raise
    if error not in (0, allowed):
        raise OSError(error, lib.pmlock_errormsg().decode(errors="replace"))


class Counter:
    """A process's own handles. Those of its parent are no use to it."""

    def __init__(self, path):
        self.pool, self.me = ctypes.c_void_p(), ctypes.c_void_p()
        self.count = ctypes.POINTER(ctypes.c_uint64)()
        options = Options(data_size=4096, flags=PMLOCK_INTERRUPTIBLE)
        call(lib.pmlock_open, os.fsencode(path), ctypes.byref(options), ctypes.byref(self.pool))
        call(lib.pmlock_attach, self.pool, None, ctypes.byref(self.me))
        call(lib.pmlock_data, self.pool, ctypes.byref(self.count), None)

    def add(self, amount):
        # EOWNERDEAD is a grant too, with what the dead holder had protected put back.
        call(lib.pmlock_lock, self.me, 0, None, allowed=errno.EOWNERDEAD)
        try:
            call(lib.pmlock_protect, self.me, 0, self.count, ctypes.c_size_t(8))
            self.count[0] = count = self.count[0] + amount
        except BaseException:
            lib.pmlock_rollback(self.me, 0)
            raise
        call(lib.pmlock_unlock, self.me, 0)
        return count

    def close(self):
        call(lib.pmlock_close, self.pool)


def work(path):
    with contextlib.closing(Counter(path)) as counter:
        for _ in range(100):
            counter.add(1)


def main(path):
    with contextlib.closing(Counter(path)) as counter:
        counter.add(0)
        with multiprocessing.get_context("fork").Pool(4) as workers:
            workers.map(work, [path] * 4)
        print(counter.add(0))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit("usage: counter.py POOL")
    main(sys.argv[1])
