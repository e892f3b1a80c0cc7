/* Parses a log's plain rows in blocks. Its twin is the general reader, in firmware_bridge/sources/logs, which defines the
 * results: a row is taken here only if they are sure to be the same to the bit. plain_rows.py there says what to expect. */
#ifndef BOARDLIFE_ROWS_H
#define BOARDLIFE_ROWS_H

#include <stddef.h>

/* What a column holds. A STAMP is an ISO date and clock in one cell; a CLOCK is on the day of a DATE before it. */
enum { ROWS_TEXT, ROWS_POINT_NUMBER, ROWS_COMMA_NUMBER, ROWS_STAMP, ROWS_DATE, ROWS_CLOCK };
enum { ROWS_NO_GAP, ROWS_EMPTY, ROWS_FAILED };
enum { ROWS_MAX_COLUMNS = 4096, ROWS_RECENT = 7 };

/* One result of each row. The column after the last holds the row's number. */
typedef struct { double column, gain, offset; } rows_pick;

/* Carried from row to row. A row is odd if time steps back, or if it may follow a hole. */
typedef struct { double number, last, unit_s, shortest_hole_s, recent[ROWS_RECENT]; } rows_pace;

typedef struct {
    const unsigned char *kinds; /* of each column */
    size_t columns;
    unsigned char separator;
    int zoned;              /* whether a clock may have a zone */
    const rows_pick *picks; /* the time, and then the readings */
    size_t width;
    rows_pace *pace;
    size_t capacity;     /* in rows */
    double *values;      /* for each pick `capacity` of them, with NaN for a gap; then `columns + 1` of scratch */
    unsigned char *gaps; /* for each row, the kind of gap of each pick; then `columns + 1` of scratch */
} rows_block;

/* Whether the separator and the picks are ones that `rows_parse` can work with. */
int rows_is_valid(const rows_block *block);

/* Takes whole lines until one is odd or the block is full. Returns their number, and puts their length in `used`. */
size_t rows_parse(const rows_block *block, const unsigned char *text, size_t size, size_t *used);

#endif
