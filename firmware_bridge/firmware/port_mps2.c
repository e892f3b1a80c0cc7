/* The port for QEMU's mps2-an386. It has no sensors, so the readings are simulated; spare RAM stands in for flash. */
#include <string.h>

#include "firmware.h"
#include "port.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define UART_DATA REGISTER(0x40004000)
#define UART_STATE REGISTER(0x40004004)
#define UART_CONTROL REGISTER(0x40004008)
#define UART_CLEAR REGISTER(0x4000400C)
#define UART_DIVIDER REGISTER(0x40004010)
#define TICK_CONTROL REGISTER(0xE000E010)
#define TICK_RELOAD REGISTER(0xE000E014)
#define INTERRUPTS_ON REGISTER(0xE000E100)
#define STORAGE ((uint8_t *)0x21000000)

enum { CLOCK_HZ = 25000000, SENDING = 1, RECEIVED = 2 };

extern uint8_t stack_top[], data_start[], data_end[], data_image[], bss_start[], bss_end[];
int main(void);
void reset(void);

static volatile uint32_t millis;

void reset(void)
{
    memcpy(data_start, data_image, (size_t)(data_end - data_start));
    memset(bss_start, 0, (size_t)(bss_end - bss_start));
    main();
}

static void tick(void) { millis++; }

static void wake(void) { UART_CLEAR = RECEIVED; }

/* A fault has no handler, and locks the core up. */
__attribute__((section(".vectors"), used)) static const struct { void *stack; void (*handlers[16])(void); } vectors = {
    stack_top, {[0] = reset, [14] = tick, [15] = wake},
};

void port_start(void)
{
    UART_DIVIDER = CLOCK_HZ / 115200;
    UART_CONTROL = 1 | 2 | 8; /* send, receive, and interrupt on receiving */
    INTERRUPTS_ON = 1;
    TICK_RELOAD = CLOCK_HZ / 1000 - 1;
    TICK_CONTROL = 7;
}

void port_send(uint8_t byte)
{
    while (UART_STATE & SENDING) {}
    UART_DATA = byte;
}

int port_receive(void) { return UART_STATE & RECEIVED ? (int)(UART_DATA & 0xFF) : -1; }

uint32_t port_millis(void) { return millis; }

void port_idle(void)
{
    __asm volatile("cpsid i" ::: "memory");
    if (!(UART_STATE & RECEIVED))
        __asm volatile("wfi");
    __asm volatile("cpsie i" ::: "memory");
}

/* Each channel sweeps its trained range, once a minute. */
int port_read(int channel, int32_t *value)
{
    int32_t low = bundle_trained[channel][0], high = bundle_trained[channel][1], phase = (int32_t)(millis / 117 % 512);
    *value = (int32_t)(low + (((int64_t)high - low) * (phase < 256 ? phase : 512 - phase) >> 8));
    return 1;
}

int port_load(int slot, size_t offset, void *data, size_t size)
{
    return memcpy(data, STORAGE + (size_t)slot * BUNDLE_SLOT_BYTES + offset, size) != NULL;
}

int port_store(int slot, size_t offset, const void *data, size_t size)
{
    return memcpy(STORAGE + (size_t)slot * BUNDLE_SLOT_BYTES + offset, data, size) != NULL;
}
