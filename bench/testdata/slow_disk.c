// Preloaded into Postgres, this makes each flush take DELAY_NS longer. It is in
// testdata because Go would otherwise take it for a part of the package.
#define _GNU_SOURCE
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

static int slowly(long call, int fd) {
    struct timespec delay = {DELAY_NS / 1000000000, DELAY_NS % 1000000000};
    prctl(PR_SET_TIMERSLACK, 1);
    while (nanosleep(&delay, &delay) != 0) {
    }
    return syscall(call, fd);
}

int fdatasync(int fd) { return slowly(SYS_fdatasync, fd); }
