/* Fuzzes the parser of plain rows. An input's first bytes choose a layout of three columns, and the rest is the text.
 * Every number that is taken must be the one that strtod reads. */
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "rows.h"

enum { COLUMNS = 3, HEAD = 2 + COLUMNS, CAPACITY = 4, WIDTH = 1 + COLUMNS, ROOM = CAPACITY * WIDTH + COLUMNS + 1 };

static void check_numbers(const rows_block *block, size_t row, char *line)
{
    for (size_t i = 0; i < COLUMNS; i++) {
        int quoted = *line == '"';
        char *cell = line + quoted, *end = cell + strcspn(cell, (char[]){quoted ? '"' : (char)block->separator, '\r', '\n', 0});
        line = end + quoted + 1;
        *end = 0;
        if (block->kinds[i] == ROWS_COMMA_NUMBER && strchr(cell, ','))
            *strchr(cell, ',') = '.';
        int is_number = block->kinds[i] == ROWS_POINT_NUMBER || block->kinds[i] == ROWS_COMMA_NUMBER;
        if (is_number && !block->gaps[row * WIDTH + 1 + i] && block->values[(1 + i) * CAPACITY + row] != strtod(cell, NULL))
            abort();
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size < HEAD)
        return 0;
    unsigned char kinds[COLUMNS], gaps[ROOM] = {0};
    for (size_t i = 0; i < COLUMNS; i++)
        kinds[i] = data[2 + i] % (ROWS_CLOCK + 1);
    const rows_pick picks[WIDTH] = {{data[1] & 2 ? COLUMNS : 0, 1, 0}, {0, 1, 0}, {1, 1, 0}, {2, 1, 0}};
    rows_pace pace = {0, 0, 1, 60, {1e9, 1e9, 1e9, 1e9, 1e9, 1e9, 1e9}};
    double values[ROOM] = {0};
    rows_block block = {kinds, COLUMNS, (unsigned char)",;\t|"[data[0] % 4], data[1] & 1, picks, WIDTH, &pace, CAPACITY, values, gaps};
    size_t used, rows = rows_parse(&block, data + HEAD, size - HEAD, &used);
    if (!rows_is_valid(&block) || rows > CAPACITY || used > size - HEAD)
        abort();
    char *taken = memcpy(calloc(used + 1, 1), data + HEAD, used), *line = taken;
    for (size_t row = 0; row < rows; row++) {
        char *next = strchr(line, '\n') + 1;
        check_numbers(&block, row, line);
        line = next;
    }
    if (line != taken + used)
        abort();
    free(taken);
    return 0;
}
