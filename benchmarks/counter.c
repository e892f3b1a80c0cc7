/* A plugin for qemu-arm that counts a program's instructions and system calls. Whenever the program sleeps, it writes
   both totals as a line to the socket that its argument `fd=N` names, and waits there for a byte. */
#define _GNU_SOURCE
#include <errno.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* Of QEMU's plugin interface, version 1, whose header Debian does not ship. */
typedef void on_translation(uint64_t id, void *block);
typedef void on_syscall(uint64_t id, unsigned cpu, int64_t number);
void qemu_plugin_register_vcpu_tb_trans_cb(uint64_t id, on_translation *callback);
void qemu_plugin_register_vcpu_syscall_cb(uint64_t id, on_syscall *callback);
void qemu_plugin_register_vcpu_tb_exec_inline(void *block, int operation, void *counter, uint64_t amount);
size_t qemu_plugin_tb_n_insns(const void *block);
enum { INLINE_ADD = 0 };
int qemu_plugin_version = 1;

enum { ARM_CLOCK_NANOSLEEP = 265, ARM_CLOCK_NANOSLEEP_TIME64 = 407 };

static unsigned long long instructions, calls;
static int line;

static void count_block(uint64_t id, void *block)
{
    qemu_plugin_register_vcpu_tb_exec_inline(block, INLINE_ADD, &instructions, qemu_plugin_tb_n_insns(block));
}

static void count_call(uint64_t id, unsigned cpu, int64_t number)
{
    char go;
    calls++;
    if (number != ARM_CLOCK_NANOSLEEP && number != ARM_CLOCK_NANOSLEEP_TIME64)
        return;
    if (dprintf(line, "%llu %llu\n", instructions, calls) < 0 || TEMP_FAILURE_RETRY(read(line, &go, 1)) != 1)
        _exit(1);
}

int qemu_plugin_install(uint64_t id, const void *info, int argc, char **argv)
{
    line = atoi(argv[0] + strlen("fd="));
    qemu_plugin_register_vcpu_tb_trans_cb(id, count_block);
    qemu_plugin_register_vcpu_syscall_cb(id, count_call);
    return 0;
}
