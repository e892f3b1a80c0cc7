/* All that the firmware needs of a board. Write these eight functions for yours, in C or C++; port_mps2.c is QEMU's.
 *
 * They are called only from `main`, `firmware_start` and `firmware_poll`, never from an interrupt. Every pointer belongs
 * to the caller, and is good only during the call. */
#ifndef BOARDLIFE_PORT_H
#define BOARDLIFE_PORT_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Of this interface. It would rise if a port had to change. */
#define BL_PORT_VERSION 1

/* Sets up the clock, the UART, the sensors and the storage. It is called once, before the others. */
void port_start(void);

/* Sends one byte on the UART, and waits for room if it must. A board with no UART drops the byte. */
void port_send(uint8_t byte);

/* Returns the next byte from the UART, from 0 to 255, or -1 at once if none has come. */
int port_receive(void);

/* Returns the milliseconds since any moment. The count may wrap. The monitor's age is measured by it. */
uint32_t port_millis(void);

/* May sleep until the next millisecond, or until a byte comes; or may return at once. */
void port_idle(void);

/* Reads a sensor into `*value`. bundle.h lists each `channel`, from 0, with the unit to give it in.
 * Returns 1; or 0 if the read failed or the board has no such sensor, which makes a gap. Never make up a value. */
int port_read(int channel, int32_t *value);

/* Storage is two slots, 0 and 1, of BUNDLE_SLOT_BYTES each, which outlast a power cut. Erasing or writing one must leave
 * the other alone. The firmware checksums them, so a slot may be blank or half written. */

/* Copies `size` bytes from `offset` in a slot to `data`. Returns 1; or 0 on failure, or where there is no storage. */
int port_load(int slot, size_t offset, void *data, size_t size);

/* Writes `size` bytes from `data` at `offset` in a slot. A save writes one slot in order, in pieces that are multiples of
 * 8 bytes; offset 0 comes first, and is the moment to erase. Returns 1; or 0 on failure, or where there is no storage:
 * the monitor then goes on, and the next save tries the same slot. */
int port_store(int slot, size_t offset, const void *data, size_t size);

#ifdef __cplusplus
}
#endif

#endif
