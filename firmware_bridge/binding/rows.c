/* Each `read_` function returns the place after what it read, or NULL if the row is odd. None reads beyond a line feed. */
#include "rows.h"

#include <float.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

typedef const unsigned char *place;

enum { MAX_DIGITS = 19, MAX_POWER = 22, MAX_FRACTION_DIGITS = 12, MAX_NUMBER_LENGTH = 100, DATE_LENGTH = 10 };
enum { DAY_S = 86400, DAYS_BEFORE_1970 = 719162, HOLE_FACTOR = 10 };
#define OVERLOAD 9e37

static const double POWERS[MAX_POWER + 1] = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,  1e8,  1e9,  1e10, 1e11,
                                             1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};

/* The latest date, which most rows share with the row before. */
typedef struct { place text, end_of_lines; double midnight; } known_date;

static inline int is_digit(unsigned char c) { return (unsigned)(c - '0') < 10; }

/* Appends digits to `whole`, which wraps if there are too many. */
static inline place read_digits(place p, uint64_t *whole)
{
    uint64_t sum = *whole;
    for (unsigned digit; (digit = *p - (unsigned)'0') < 10; p++)
        sum = sum * 10 + digit;
    *whole = sum;
    return p;
}

static inline place skip_spaces(place p)
{
    while (*p == ' ')
        p++;
    return p;
}

/* The upper 26 bits of x, so that products of halves are exact (Dekker). */
static double upper_half(double x)
{
    double scaled = x * 134217729.0;
    return scaled - (scaled - x);
}

/* digits / power, for more digits than a double holds. A first quotient is corrected by its exact remainder. The
 * correction is good to 50 bits, so the sum is the nearest double unless it is all but a tie, which gives NaN. */
static double long_quotient(uint64_t digits, double power)
{
    double high = (double)(digits & ~(uint64_t)2047), low = (double)(digits & 2047);
    double first = high / power, product = first * power;
    double a = upper_half(first), b = first - a, c = upper_half(power), d = power - c;
    double product_error = ((a * c - product) + a * d + b * c) + b * d;
    double correction = ((high - product) - product_error + low) / power;
    double under = first + correction * (1 - 0x1p-45), over = first + correction * (1 + 0x1p-45);
    return under == over ? under : NAN;
}

/* The double nearest to digits × 10^exponent, or NaN. Where both factors are exact, so is the rounding (Clinger). */
static inline double scaled_by_ten(uint64_t digits, ptrdiff_t exponent)
{
    if (exponent < -MAX_POWER || exponent > MAX_POWER)
        return NAN;
    if (digits >> 53)
        return exponent > 0 ? NAN : long_quotient(digits, POWERS[-exponent]);
    double exact = (double)(int64_t)digits;
    return exponent < 0 ? exact / POWERS[-exponent] : exact * POWERS[exponent];
}

static ptrdiff_t leading_zeros(place p, place end, int mark)
{
    ptrdiff_t zeros = 0;
    for (; p < end && (*p == '0' || *p == mark); p++)
        zeros += *p == '0';
    return zeros;
}

static place read_exponent(place p, ptrdiff_t *exponent)
{
    uint64_t size = 0;
    place first = p + (*p == '-' || *p == '+'), end = read_digits(first, &size);
    if (end == first || end - first > 3)
        return NULL;
    *exponent += *p == '-' ? -(ptrdiff_t)size : (ptrdiff_t)size;
    return end;
}

static inline place read_number(place p, int mark, double *value)
{
    int negative = *p == '-';
    uint64_t digits = 0;
    place first = p + (negative || *p == '+');
    p = read_digits(first, &digits);
    ptrdiff_t count = p - first, exponent = 0;
    if (*p == mark) {
        place fraction = p + 1;
        p = read_digits(fraction, &digits);
        exponent = fraction - p;
        count -= exponent;
    }
    if (!count || (count > MAX_DIGITS && count - leading_zeros(first, p, mark) > MAX_DIGITS))
        return NULL;
    if ((*p | 32) == 'e' && !(p = read_exponent(p + 1, &exponent)))
        return NULL;
    double size = scaled_by_ten(digits, exponent);
    *value = negative ? -size : size;
    return size < OVERLOAD ? p : NULL;
}

static inline place read_word(place p, const char *word)
{
    for (; *word; word++, p++)
        if (*p != *word)
            return NULL;
    return p;
}

/* Reads nothing where there is no such word, and calls that empty: the caller checks that the cell ends there. */
static place read_gap(place p, unsigned char *gap)
{
    static const char words[][5] = {"nan", "NaN", "NAN", "NA", "N/A", "n/a", "null", "NULL", "None"};
    for (size_t i = 0; *p > '9' && i < sizeof words / sizeof *words; i++) {
        place end = read_word(p, words[i]);
        if (end)
            return *gap = ROWS_FAILED, end;
    }
    return *gap = ROWS_EMPTY, p;
}

static inline place read_reading(place cell, int mark, double *value, unsigned char *gap)
{
    place p = skip_spaces(cell), end = read_number(p, mark, value);
    *gap = ROWS_NO_GAP;
    if (!end)
        *value = NAN, end = read_gap(p, gap);
    end = skip_spaces(end);
    return end - cell < MAX_NUMBER_LENGTH ? end : NULL;
}

/* Two digits that are below `limit`, or -1. */
static inline int two_digits(place p, int limit)
{
    int value = is_digit(p[0]) && is_digit(p[1]) ? (p[0] - '0') * 10 + p[1] - '0' : limit;
    return value < limit ? value : -1;
}

static place read_new_date(place p, known_date *date)
{
    static const int days_before[] = {0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365};
    int century, year, month, day;
    if ((century = two_digits(p, 100)) < 1 || (year = two_digits(p + 2, 100)) < 0 || p[4] != '-' ||
        (month = two_digits(p + 5, 13)) < 1 || p[7] != '-' || (day = two_digits(p + 8, 32)) < 1)
        return NULL;
    int is_leap = (year ? year : century) % 4 == 0, past = 100 * century + year - 1;
    if (day > days_before[month] - days_before[month - 1] + (is_leap && month == 2))
        return NULL;
    int days = 365 * past + past / 4 - past / 100 + past / 400 + days_before[month - 1] + (is_leap && month > 2) + day - 1;
    date->text = p;
    date->midnight = (double)(days - DAYS_BEFORE_1970) * DAY_S;
    return p + DATE_LENGTH;
}

static inline place read_date(place p, known_date *date)
{
    int is_known = date->text && date->end_of_lines - p > DATE_LENGTH && !memcmp(p, date->text, DATE_LENGTH);
    return is_known ? p + DATE_LENGTH : read_new_date(p, date);
}

/* Z, UTC, +01, +0100 or +01:00, perhaps after a space. */
static inline place read_zone(place p, int *ahead_s)
{
    p += *p == ' ';
    *ahead_s = 0;
    if (*p != '+' && *p != '-')
        return *p == 'Z' ? p + 1 : read_word(p, "UTC");
    int hours = two_digits(p + 1, 24);
    if (hours < 0)
        return NULL;
    place rest = p + 3 + (p[3] == ':');
    int minutes = two_digits(rest, 60);
    *ahead_s = (*p == '-' ? -60 : 60) * (hours * 60 + (minutes < 0 ? 0 : minutes));
    return minutes < 0 ? p + 3 : rest + 2;
}

/* The sums are in the order of `TimestampReader.seconds`, which has one for a clock with a zone and one without. */
static inline place read_clock(place p, double midnight, int zoned, double *time)
{
    int hour, minute, second, ahead_s;
    if ((hour = two_digits(p, 24)) < 0 || p[2] != ':' || (minute = two_digits(p + 3, 60)) < 0 || p[5] != ':' ||
        (second = two_digits(p + 6, 60)) < 0)
        return NULL;
    uint64_t digits = 0;
    place end = p[8] == '.' ? read_digits(p + 9, &digits) : p + 8;
    ptrdiff_t places = p[8] == '.' ? end - (p + 9) : 0;
    if (places > MAX_FRACTION_DIGITS || end == p + 9)
        return NULL;
    double fraction = (double)(int64_t)digits, power = POWERS[places], minute_s = hour * 3600 + minute * 60;
    place after_zone = zoned ? read_zone(end, &ahead_s) : NULL;
    if (after_zone)
        *time = midnight + (minute_s + second + fraction / power - ahead_s);
    else
        *time = midnight + minute_s + (second * power + fraction) / power;
    return after_zone ? after_zone : end;
}

/* Stops too at a quote, a control character or what may begin a byte-order mark: the cell then fails to end there. */
static inline place read_text(place p, unsigned char stop)
{
    while (*p != stop && *p != '"' && *p != 0xEF && (*p >= ' ' || *p == '\t'))
        p++;
    return p;
}

static inline place read_cell(const rows_block *b, place p, int kind, known_date *date, double *value, unsigned char *gap)
{
    int quoted = *p == '"';
    p += quoted;
    if (kind == ROWS_POINT_NUMBER) {
        p = read_reading(p, '.', value, gap);
    } else if (kind == ROWS_COMMA_NUMBER) {
        p = read_reading(p, quoted || b->separator != ',' ? ',' : -1, value, gap);
        *value += 0.0; /* as in `parse_number`, which has no negative zero */
    } else if (kind == ROWS_TEXT) {
        p = read_text(p, quoted ? '"' : b->separator);
    } else {
        if (kind != ROWS_CLOCK)
            p = read_date(p, date);
        if (p && kind == ROWS_STAMP)
            p = *p == 'T' || *p == ' ' ? p + 1 : NULL;
        if (p && kind != ROWS_DATE)
            p = read_clock(p, date->midnight, b->zoned, value);
    }
    return p && quoted ? read_word(p, "\"") : p;
}

/* A whole line, which may end in spare separators. */
static inline place read_line(const rows_block *b, place p, known_date *date, double *cells, unsigned char *gaps)
{
    for (size_t i = 0;;) {
        if (!(p = read_cell(b, p, b->kinds[i], date, &cells[i], &gaps[i])))
            return NULL;
        if (++i == b->columns)
            break;
        if (*p++ != b->separator)
            return NULL;
    }
    while (*p != '\n' && *p == b->separator)
        p++;
    p += *p == '\r';
    return *p == '\n' ? p + 1 : NULL;
}

/* Whether the time surely gets no warning; if so, `pace` moves on to it. `oldest` is a place in the ring of intervals. */
static inline int keeps_pace(rows_pace *pace, size_t *oldest, double time)
{
    double dt = time - pace->last;
    if (!(dt >= 0))
        return 0;
    if (dt * pace->unit_s > pace->shortest_hole_s)
        for (size_t i = 0; i < ROWS_RECENT; i++)
            if (dt > HOLE_FACTOR * pace->recent[i])
                return 0;
    if (dt > 0) {
        pace->recent[*oldest] = dt;
        *oldest = *oldest == ROWS_RECENT - 1 ? 0 : *oldest + 1;
    }
    pace->last = time;
    pace->number++;
    return 1;
}

int rows_is_valid(const rows_block *b)
{
    int valid = b->columns && b->columns <= ROWS_MAX_COLUMNS && b->width && (b->separator != '\n' || b->columns == 1);
    for (size_t i = 0; valid && i < b->width; i++)
        valid = b->picks[i].column >= 0 && b->picks[i].column <= (double)b->columns;
    return valid;
}

size_t rows_parse(const rows_block *block, const unsigned char *text, size_t size, size_t *used)
{
    const rows_block b = *block; /* copies, which no store through a pointer can change */
    rows_pace pace = *b.pace;
    double *cells = b.values + b.capacity * b.width;
    unsigned char *cell_gaps = b.gaps + b.capacity * b.width;
    while (size && text[size - 1] != '\n')
        size--;
    known_date date = {NULL, text + size, 0};
    size_t rows = 0, oldest = 0;
    place line = text;
    /* The x87 rounds twice, so there every row is odd. */
    for (; FLT_EVAL_METHOD != 2 && rows < b.capacity && line < date.end_of_lines; rows++) {
        place next = read_line(&b, line, &date, cells, cell_gaps);
        if (!next)
            break;
        cells[b.columns] = pace.number;
        for (size_t i = 0; i < b.width; i++) {
            int column = (int)b.picks[i].column;
            b.values[i * b.capacity + rows] = cells[column] * b.picks[i].gain + b.picks[i].offset;
            b.gaps[rows * b.width + i] = cell_gaps[column];
        }
        /* With no time to tell a row of readings by, it must begin with a number. */
        int is_counted = (size_t)b.picks[0].column == b.columns;
        if ((is_counted && cell_gaps[0]) || !keeps_pace(&pace, &oldest, b.values[rows]))
            break;
        line = next;
    }
    *b.pace = pace;
    for (size_t i = 0; i < ROWS_RECENT; i++)
        b.pace->recent[i] = pace.recent[(oldest + i) % ROWS_RECENT];
    *used = (size_t)(line - text);
    return rows;
}
