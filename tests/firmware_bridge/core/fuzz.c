/* Fuzzes the loader and all that runs after it, and the firmware's frame parser. Checksums are repaired, so that
 * mutations get inside. The first byte of an input chooses which. */
#include <stdlib.h>
#include <string.h>

#include "boardlife.h"
#include "frames.h"

void port_send(uint8_t byte) { (void)byte; }

static uint32_t draw(uint32_t *seed) { return *seed = *seed * 1664525u + 1013904223u; }

static void run(bl_monitor *m, uint32_t seed)
{
    int32_t readings[1024];
    bl_life life;
    bl_reset(m);
    for (int sample = 0; sample < 80; sample++) {
        for (int32_t i = 0; i < m->channels; i++) /* wild at first, and then rising, so that forecasts are made */
            readings[i] = sample >= 20 ? (sample - 20) << 18 : draw(&seed) % 9 ? (int32_t)draw(&seed) >> sample : BL_MISSING;
        if (bl_feed(m, draw(&seed) >> (draw(&seed) >> 27), draw(&seed) >> 27 == 0, readings))
            bl_expect(m, bl_forecast(m, &life) ? &life : NULL);
    }
}

static void fuzz_bundle(const uint8_t *data, size_t size)
{
    uint32_t length = (uint32_t)size & ~3u, crc;
    uint8_t *bundle = malloc(length + !length);
    bl_monitor monitor;
    size_t bytes;
    memcpy(bundle, data, length);
    if (length >= 20) {
        memcpy(bundle + 8, &length, 4);
        crc = bl_crc32(0, bundle, length - 4);
        memcpy(bundle + length - 4, &crc, 4);
        if (!bl_needs(bundle, length, 1, &bytes) && bytes < 1 << 20) {
            void *memory = malloc(bytes);
            bl_status status = bl_open(&monitor, bundle, length, 1, memory, bytes);
            if (status == BL_OK || status == BL_WRONG_ANSWERS) /* all else has passed: wrong answers do no harm */
                run(&monitor, crc);
            free(memory);
        }
    }
    free(bundle);
}

static void fuzz_frames(const uint8_t *data, size_t size, int repair)
{
    uint8_t *stream = memcpy(malloc(size + 1), data, size);
    frame_parser parser = {malloc(40), 40, 0, 0};
    for (size_t at = 0, whole; repair && at + FRAME_HEADER + FRAME_TRAILER <= size; at++) {
        whole = FRAME_HEADER + (stream[at + 5] | (size_t)stream[at + 6] << 8);
        if (stream[at] == 0xB1 && at + whole + FRAME_TRAILER <= size) {
            stream[at + 7] = (uint8_t)bl_crc32(0, stream + at, 7);
            uint32_t crc = bl_crc32(0, stream + at, whole);
            memcpy(stream + at + whole, &crc, 4);
        }
    }
    for (size_t i = 0, length; i < size + 4; i++)
        if (frame_parse(&parser, i < size ? stream[i] : -1, &length)) {
            uint32_t crc = bl_crc32(0, parser.buffer, FRAME_HEADER + length);
            if (memcmp(&crc, parser.buffer + FRAME_HEADER + length, 4))
                abort();
        }
    free(parser.buffer);
    free(stream);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size && data[0] == 'B')
        fuzz_bundle(data, size);
    else if (size)
        fuzz_frames(data + 1, size - 1, data[0] & 1);
    return 0;
}
