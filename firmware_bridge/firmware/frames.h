/* The serial protocol's frames. docs/firmware.md specifies them. */
#ifndef BOARDLIFE_FRAMES_H
#define BOARDLIFE_FRAMES_H

#include <stddef.h>
#include <stdint.h>

enum { FRAME_HELLO = 1, FRAME_SAMPLE, FRAME_BEGIN, FRAME_READINGS, FRAME_END, FRAME_MIGRATION };
enum { FRAME_HEADER = 8, FRAME_TRAILER = 4 };

/* A frame is sent as it is made, with no buffer: begin, add exactly `size` bytes, and finish. */
void frame_begin(uint8_t kind, size_t size);
void frame_add(const void *data, size_t size);
void frame_finish(void);

typedef struct { uint8_t *buffer; size_t room, held, used; } frame_parser;

/* Takes a byte, or -1 for none. Returns the kind of a whole frame, whose payload then lies at buffer + FRAME_HEADER
 * until the next call; or 0. The buffer has room for a header and a trailer at least. */
int frame_parse(frame_parser *parser, int byte, size_t *size);

#endif
