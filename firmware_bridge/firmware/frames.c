#include "frames.h"

#include "boardlife.h"
#include "port.h"

enum { SYNC_FIRST = 0xB1, SYNC_SECOND = 0x1F };

static uint32_t running_crc;
static uint16_t sequence;

void frame_add(const void *data, size_t size)
{
    running_crc = bl_crc32(running_crc, data, size);
    for (size_t i = 0; i < size; i++)
        port_send(((const uint8_t *)data)[i]);
}

void frame_begin(uint8_t kind, size_t size)
{
    uint8_t header[FRAME_HEADER] = {
        SYNC_FIRST, SYNC_SECOND, kind, (uint8_t)sequence, (uint8_t)(sequence >> 8), (uint8_t)size, (uint8_t)(size >> 8),
    };
    header[FRAME_HEADER - 1] = (uint8_t)bl_crc32(0, header, FRAME_HEADER - 1);
    sequence++;
    running_crc = 0;
    frame_add(header, sizeof header);
}

void frame_finish(void)
{
    uint32_t crc = running_crc;
    frame_add(&crc, sizeof crc);
}

static void drop(frame_parser *p, size_t count)
{
    p->held -= count;
    for (size_t i = 0; i < p->held; i++)
        p->buffer[i] = p->buffer[i + count];
}

int frame_parse(frame_parser *p, int byte, size_t *size)
{
    const uint8_t *b = p->buffer;
    if (p->used)
        drop(p, p->used);
    p->used = 0;
    if (byte >= 0)
        p->buffer[p->held++] = (uint8_t)byte;
    for (; p->held >= FRAME_HEADER; drop(p, 1)) { /* whatever is wrong, a frame may begin at the very next byte */
        *size = b[5] | (size_t)b[6] << 8;
        size_t whole = FRAME_HEADER + *size + FRAME_TRAILER;
        if (b[0] != SYNC_FIRST || b[1] != SYNC_SECOND || !b[2] || whole > p->room)
            continue;
        if (b[FRAME_HEADER - 1] != (uint8_t)bl_crc32(0, b, FRAME_HEADER - 1))
            continue;
        if (p->held < whole)
            break;
        if (bl_crc32(0, b, whole) == 0x2144DF1C) { /* as for any bytes followed by their own CRC */
            p->used = whole;
            return b[2];
        }
    }
    return 0;
}
