"""Another time of day for one process, on Linux. Its monotonic clock runs on, as a computer's does.

Not libfaketime, under which Python's `time.sleep` fails when the monotonic clock is left alone.
"""

import struct
import subprocess
import time

_SOURCE = r"""
#define _GNU_SOURCE
#include <fcntl.h>
#include <semaphore.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

static volatile long long *ahead_s;

__attribute__((constructor)) static void begin(void) {
    ahead_s = mmap(0, 8, PROT_READ, MAP_SHARED, open(getenv("AHEAD_FILE"), O_RDONLY | O_CLOEXEC), 0);
}

int clock_gettime(clockid_t clock, struct timespec *now) {
    int failed = syscall(SYS_clock_gettime, clock, now);
    if (!failed && clock == CLOCK_REALTIME && ahead_s) now->tv_sec += *ahead_s;
    return failed;
}

time_t time(time_t *copy) {
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return copy ? (*copy = now.tv_sec) : now.tv_sec;
}

/* Some builds of Python time their locks by the time of day, and the kernel knows only the true one. */
int sem_timedwait(sem_t *lock, const struct timespec *until) {
    struct timespec truly = {until->tv_sec - (ahead_s ? *ahead_s : 0), until->tv_nsec};
    return sem_clockwait(lock, CLOCK_REALTIME, &truly);
}
"""


class WallClock:
    """Put `within` before the command. It runs in Berlin."""

    def __init__(self, folder, at=None):
        library, self._file = folder / "wall_clock.so", folder / "ahead"
        subprocess.run(
            ["cc", "-shared", "-fPIC", "-xc", "-", "-o", library], input=_SOURCE.encode(), check=True
        )
        self._file.touch()
        self._ahead_s = 0
        self.step(round(at.timestamp() - time.time()) if at else 0)
        self.within = ["env", "TZ=Europe/Berlin", f"LD_PRELOAD={library}", f"AHEAD_FILE={self._file}"]

    def step(self, seconds):
        self._ahead_s += seconds
        with self._file.open("r+b") as file:
            file.write(struct.pack("q", self._ahead_s))
