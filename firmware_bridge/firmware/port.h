/* All that the firmware needs of a board. Write these for yours; port_mps2.c is QEMU's. */
#ifndef BOARDLIFE_PORT_H
#define BOARDLIFE_PORT_H

#include <stddef.h>
#include <stdint.h>

void port_start(void);

/* The UART. `port_send` waits for room; `port_receive` gives -1 at once if nothing has come. */
void port_send(uint8_t byte);
int port_receive(void);

/* Milliseconds since any moment; it may wrap. `port_idle` may sleep until the next, or until a byte comes. */
uint32_t port_millis(void);
void port_idle(void);

/* A sensor's reading, in the unit that bundle.h gives for its channel. Return 0 if there is none: that is a gap. */
int port_read(int channel, int32_t *value);

/* Two slots that outlast a power cut, of BUNDLE_SLOT_BYTES each. A save writes one in order, from offset 0, which is
 * the moment to erase it. Return 0 on failure, or always where there is no storage. */
int port_load(int slot, size_t offset, void *data, size_t size);
int port_store(int slot, size_t offset, const void *data, size_t size);

#endif
