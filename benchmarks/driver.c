/* Runs a model under qemu-arm, with the rows to be counted between two marks, and writes out the results. */
#include <stdint.h>

#include "job.h" /* ROWS, COUNTED, RESULT, start() and row(i) */

static RESULT results[ROWS];

__attribute__((noinline)) void mark(void) { __asm volatile("" ::: "memory"); }

static void linux_call(int number, int a, const void *b, int c)
{
    register int r0 __asm("r0") = a, r2 __asm("r2") = c, r7 __asm("r7") = number;
    register const void *r1 __asm("r1") = b;
    __asm volatile("svc 0" : "+r"(r0) : "r"(r1), "r"(r2), "r"(r7) : "memory");
}

void _start(void)
{
    int status = start();
    mark();
    for (int i = 0; i < ROWS && !status; i++) {
        results[i] = row(i);
        if (i == COUNTED - 1)
            mark();
    }
    linux_call(4, 1, results, sizeof results);
    linux_call(1, status, 0, 0);
}
