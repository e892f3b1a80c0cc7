/* Runs a model under qemu-arm. With nothing on its standard input, it writes out its memory as it is before the row
 * FIRST, and then the results. Given that memory, it runs only the rows to be counted, between two marks. */
#include <stdint.h>

#include "job.h" /* ROWS, FIRST, LAST, RESULT, start() and row(i) */

enum { EXIT = 1, READ = 3, WRITE = 4 };
extern char __data_start[], _end[];
static RESULT results[ROWS];

__attribute__((noinline)) void mark(void) { __asm volatile("" ::: "memory"); }

static int linux_call(int number, int a, const void *b, int c)
{
    register int r0 __asm("r0") = a, r2 __asm("r2") = c, r7 __asm("r7") = number;
    register const void *r1 __asm("r1") = b;
    __asm volatile("svc 0" : "+r"(r0) : "r"(r1), "r"(r2), "r"(r7) : "memory");
    return r0;
}

static __attribute__((noinline)) void run_rows(int first, int end)
{
    for (int i = first; i < end; i++)
        results[i] = row(i);
}

void _start(void)
{
    int size = _end - __data_start, status = 0;
    if (linux_call(READ, 0, __data_start, size) == size) {
        mark();
        run_rows(FIRST, LAST + 1);
        mark();
    } else if (!(status = start())) {
        run_rows(0, FIRST);
        linux_call(WRITE, 1, __data_start, size);
        run_rows(FIRST, ROWS);
        linux_call(WRITE, 1, results, sizeof results);
    }
    linux_call(EXIT, status, 0, 0);
}
