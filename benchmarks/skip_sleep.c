/* Preloaded into an emulated Python: a sleep returns at once, and the clocks move on as if it had not.
   Each function still makes its one system call. */
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

enum { SECOND = 1000000000 };

static struct timespec latest, skipped;

static void add(struct timespec *to, time_t seconds, long nanoseconds)
{
    to->tv_nsec += nanoseconds;
    int carry = (to->tv_nsec >= SECOND) - (to->tv_nsec < 0);
    to->tv_sec += seconds + carry;
    to->tv_nsec -= carry * SECOND;
}

int clock_gettime(clockid_t clock, struct timespec *now)
{
    int failed = syscall(SYS_clock_gettime, clock, now);
    add(now, skipped.tv_sec, skipped.tv_nsec);
    if (clock == CLOCK_MONOTONIC)
        latest = *now;
    return failed;
}

/* Python reads the monotonic clock, and then sleeps until a time on it. */
int clock_nanosleep(clockid_t clock, int flags, const struct timespec *until, struct timespec *left)
{
    static const struct timespec none;
    add(&skipped, until->tv_sec - latest.tv_sec, until->tv_nsec - latest.tv_nsec);
    return syscall(SYS_clock_nanosleep, clock, 0, &none, left);
}
