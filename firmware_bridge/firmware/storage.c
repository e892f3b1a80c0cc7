/* Keeps the monitor in two checksummed slots, written in turn, so that one is always whole. */
#include "firmware.h"
#include "port.h"

typedef struct { uint32_t sequence, crc; } slot_head;

static uint32_t next_sequence;

/* It covers the bundle's checksum, so that another bundle's state is not taken for this one's. */
static uint32_t checksum(uint32_t sequence, size_t kept)
{
    uint32_t crc = bl_crc32(BUNDLE_CHECKSUM, &sequence, sizeof sequence);
    crc = bl_crc32(crc, &firmware_forecast, sizeof firmware_forecast);
    return bl_crc32(crc, firmware_monitor.state, kept);
}

void firmware_save(void)
{
    slot_head head = {next_sequence, checksum(next_sequence, firmware_monitor.kept)};
    int slot = next_sequence & 1;
    if (port_store(slot, 0, &head, sizeof head) && port_store(slot, sizeof head, &firmware_forecast, sizeof firmware_forecast) &&
        port_store(slot, sizeof head + sizeof firmware_forecast, firmware_monitor.state, firmware_monitor.kept))
        next_sequence++; /* else try the same slot again, and leave the good one alone */
}

static int load_bytes(int slot, uint32_t *sequence, size_t kept)
{
    slot_head head;
    if (!port_load(slot, 0, &head, sizeof head) || !port_load(slot, sizeof head, &firmware_forecast, sizeof firmware_forecast) ||
        !port_load(slot, sizeof head + sizeof firmware_forecast, firmware_monitor.state, kept))
        return 0;
    *sequence = head.sequence;
    return head.crc == checksum(head.sequence, kept);
}

/* A slot of format 1 ends before the silence. */
static int load(int slot, uint32_t *sequence)
{
    if (load_bytes(slot, sequence, firmware_monitor.kept))
        return 1;
    *firmware_monitor.silence = (bl_silence){0, 0};
    return load_bytes(slot, sequence, firmware_monitor.kept - sizeof(bl_silence));
}

void firmware_restore(void)
{
    uint32_t first = 0, second = 0;
    int has_first = load(0, &first), has_second = load(1, &second);
    if (has_second && (!has_first || second > first)) {
        next_sequence = second + 1;
    } else if (has_first && load(0, &first)) {
        next_sequence = first + 1;
    } else {
        bl_reset(&firmware_monitor);
        firmware_forecast.life.middle = -1;
    }
}
