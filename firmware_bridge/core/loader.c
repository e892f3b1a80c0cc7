/* Checks a bundle, and lays its monitor out in the caller's memory. */
#include "internal.h"

#define REQUIRE(condition) do { if (!(condition)) return BL_INVALID; } while (0)
#define TAG(a, b, c, d) ((uint32_t)(a) | (uint32_t)(b) << 8 | (uint32_t)(c) << 16 | (uint32_t)(d) << 24)

enum { HEADER = 16, ENTRY = 12, MAX_CHANNELS = 1024, MAX_REGISTERS = 1 << 15 };
enum { CHAN, PROG, TEST, TIME, LIBR, CALI, OUTS, USED };

/* The core reads the first few. The others are for people, or for the forecasters that need floats. */
static const uint32_t tags[] = {
    TAG('C', 'H', 'A', 'N'), TAG('P', 'R', 'O', 'G'), TAG('T', 'E', 'S', 'T'), TAG('T', 'I', 'M', 'E'),
    TAG('L', 'I', 'B', 'R'), TAG('C', 'A', 'L', 'I'), TAG('O', 'U', 'T', 'S'), TAG('I', 'N', 'F', 'O'),
    TAG('O', 'N', 'N', 'X'), TAG('N', 'A', 'R', 'N'), TAG('B', 'L', 'N', 'D'), TAG('W', 'E', 'A', 'R'),
    TAG('P', 'R', 'I', 'O'), TAG('W', 'N', 'D', 'R'),
};

/* How much there is of each thing. The `scratch` registers follow those of the program. */
typedef struct { int32_t channels, words, registers, scratch, ops, arrays; } sizes;

static NOINLINE bl_status find_sections(const uint8_t *data, size_t size, bl_fields sections[USED])
{
    const uint32_t *words = (const uint32_t *)(const void *)data;
    if ((uintptr_t)data % 8 || size % 4 || size < HEADER + 4 || size > 64u << 20 || words[0] != TAG('B', 'L', 'I', 'F') ||
        words[2] != size || words[size / 4 - 1] != bl_crc32(0, data, size - 4))
        return BL_DAMAGED;
    if (!(words[1] & 0xFFFF) || (words[1] & 0xFFFF) > BL_FORMAT_VERSION)
        return BL_NEWER;
    uint32_t count = words[1] >> 16, end = HEADER + count * ENTRY, seen = 0;
    REQUIRE(end <= size - 4);
    for (int i = 0; i < USED; i++)
        sections[i] = (bl_fields){NULL, 0, 1};
    for (const uint32_t *entry = words + HEADER / 4; count--; entry += ENTRY / 4) {
        size_t kind = 0;
        while (entry[0] != tags[kind])
            if (++kind == sizeof tags / sizeof *tags)
                return BL_NEWER;
        REQUIRE(!(seen >> kind & 1) && entry[1] % 8 == 0 && end <= entry[1] && (uint64_t)entry[1] + entry[2] <= size - 4);
        seen |= 1u << kind;
        end = entry[1] + entry[2];
        if (kind < USED)
            sections[kind] = (bl_fields){data + entry[1], entry[2], 0};
    }
    return BL_OK;
}

/* Checks the program and measures it. Given a monitor with room for it, it also fills in `ops` and `arrays`. */
static bl_status read_program(const bl_fields *section, sizes *found, bl_monitor *m, bl_op *ops, bl_ints *arrays)
{
    bl_fields fields = *section;
    *found = (sizes){.channels = found->channels, .registers = BL_FIRST_CHANNEL + found->channels};
    for (uint32_t left = bl_u32(&fields); left; left--) {
        bl_ints temporary[MAX_OPERANDS], *operands = m ? arrays + found->arrays : temporary;
        uint32_t opcode = bl_u32(&fields), results = bl_u32(&fields);
        bl_ints sources = bl_array(&fields);
        REQUIRE(!fields.failed);
        const bl_operator *kind = bl_find_operator(opcode);
        if (!kind)
            return BL_NEWER;
        for (int i = 0; i < kind->operands; i++)
            operands[i] = bl_array(&fields);
        REQUIRE(!fields.failed && results && results <= (uint32_t)(MAX_REGISTERS - found->registers));
        REQUIRE(width(&sources) == 2 && bl_within(&sources, 0, found->registers - 1));
        bl_op op = {.run = kind->step, .kind = kind, .sources = sources.data, .count = length(&sources),
                    .operands = operands, .results = (int32_t)results};
        REQUIRE(kind->is_valid(&op));
        if (m) {
            op.out = m->registers + found->registers;
            op.state = m->state->read_at + found->channels + found->words;
            op.scratch = kind->scratch_registers ? m->registers + m->register_count + found->scratch : NULL;
            ops[found->ops] = op;
        }
        found->words += kind->state_words ? kind->state_words(&op) : 0;
        found->scratch += kind->scratch_registers ? kind->scratch_registers(&op) : 0;
        found->registers += op.results;
        found->arrays += kind->operands;
        found->ops++;
    }
    REQUIRE(!fields.failed && !fields.left);
    return BL_OK;
}

static NOINLINE bl_status read_timing(const bl_fields *section, bl_monitor *m)
{
    bl_fields fields = *section;
    for (int text = 0; text < 2; text++)
        bl_take(&fields, bl_u32(&fields), 1);
    bl_i64(&fields);
    int64_t period = bl_i64(&fields), hole = bl_i64(&fields);
    m->warm_up = bl_i64(&fields);
    uint32_t step = bl_u32(&fields), index = bl_u32(&fields), coverage = bl_u32(&fields);
    REQUIRE(!fields.failed && period > 0 && period <= INT32_MAX && m->warm_up >= 0 && m->warm_up <= MAX_TICKS);
    REQUIRE(step && step <= BL_ONE && index < (uint32_t)m->register_count && coverage < (uint32_t)m->register_count);
    m->period = (int32_t)period;
    m->patience = SILENT_SAMPLES * clamp(hole, period, MAX_TICKS / SILENT_SAMPLES);
    m->step = (int32_t)step;
    m->index_at = (uint16_t)index;
    m->coverage_at = (uint16_t)coverage;
    return BL_OK;
}

static NOINLINE bl_status read_outputs(const bl_fields *section, bl_monitor *m)
{
    bl_fields fields = *section;
    bl_i64(&fields);
    m->outputs = fields.next;
    for (uint32_t left = bl_u32(&fields); left; left--) {
        bl_output output = bl_read_output(&fields);
        REQUIRE(!fields.failed && output.place < (uint32_t)m->register_count);
        if (output.role == COOLING_ALARM)
            m->cooling_at = (uint16_t)output.place;
    }
    return fields.failed ? BL_INVALID : BL_OK;
}

static int rises_to(const bl_ints *values, int32_t knots, int32_t last)
{
    for (int32_t i = 0; i < length(values); i++) {
        int32_t value = int32_at(values, i);
        if ((i % knots ? value < int32_at(values, i - 1) : value != 0) || (i % knots == knots - 1 && value != last))
            return 0;
    }
    return 1;
}

static NOINLINE bl_status check_library(const bl_fields *sections)
{
    bl_fields fields = sections[LIBR], factors = sections[CALI];
    bl_library l = bl_read_library(&fields);
    bl_calibration c = bl_read_calibration(&factors);
    REQUIRE(!fields.failed && l.knots >= 2 && l.knots <= MAX_KNOTS && l.nearest && l.nearest <= MAX_NEAREST);
    REQUIRE(l.quantile <= BL_ONE && length(&l.lives) && bl_within(&l.lives, 1, MAX_TICKS));
    REQUIRE(length(&l.times) == (int64_t)length(&l.lives) * l.knots && length(&l.levels) == length(&l.times));
    REQUIRE(width(&l.times) == 2 && width(&l.levels) == 2);
    REQUIRE(rises_to(&l.times, (int32_t)l.knots, TIME_ONE) && rises_to(&l.levels, (int32_t)l.knots, LEVEL_ONE));
    REQUIRE(length(&c.low) == BANDS && length(&c.middle) == BANDS && length(&c.high) == BANDS && length(&c.usual) == BANDS);
    REQUIRE(bl_within(&c.low, 0, BIT(FACTOR_BITS)) && bl_within(&c.middle, 0, BIT(24)) && bl_within(&c.high, 0, BIT(24)));
    return BL_OK;
}

bl_status bl_self_test(bl_monitor *m)
{
    bl_fields fields = {m->questions, m->question_bytes, !m->questions};
    bl_ints inputs = bl_array(&fields), outputs = bl_array(&fields);
    int32_t row = BL_FIRST_CHANNEL + m->channels;
    REQUIRE(length(&outputs) && length(&outputs) <= 256 && length(&inputs) == length(&outputs) * row);
    REQUIRE(bl_within(&inputs, INT32_MIN, INT32_MAX));
    bl_reset(m);
    for (int32_t i = 0; i < length(&outputs); i++) {
        for (int32_t j = 0; j < row; j++)
            m->registers[j] = (int32_t)int_at(&inputs, i * row + j);
        REQUIRE((m->registers[DT] | m->registers[WEIGHT] | m->registers[FLAGS]) >= 0);
        bl_step(m);
        if (bl_crc32(0, m->registers, 4 * (size_t)m->register_count) != int_at(&outputs, i))
            return BL_WRONG_ANSWERS;
    }
    bl_reset(m);
    return BL_OK;
}

static NOINLINE bl_status read_head(const void *bundle, size_t size, bl_fields sections[USED], sizes *found)
{
    bl_status status = find_sections(bundle, size, sections);
    if (status)
        return status;
    bl_fields fields = sections[CHAN];
    uint32_t channels = bl_u32(&fields);
    REQUIRE(channels && channels <= MAX_CHANNELS);
    for (found->channels = 0; found->channels < (int32_t)channels; found->channels++) {
        int64_t hold = bl_channel_hold(&fields);
        REQUIRE(!fields.failed && hold >= WATCHED && hold <= MAX_TICKS);
    }
    return BL_OK;
}

static size_t bytes_for(const sizes *s, int triggered)
{
    return BL_MEMORY(s->channels, s->words, s->registers + s->scratch, (size_t)s->ops, (size_t)s->arrays, triggered ? 1u : 0u);
}

bl_status bl_needs(const void *bundle, size_t size, int triggered, size_t *bytes)
{
    bl_fields sections[USED];
    sizes found;
    bl_status status = read_head(bundle, size, sections, &found);
    status = status ? status : read_program(&sections[PROG], &found, NULL, NULL, NULL);
    *bytes = status ? 0 : bytes_for(&found, triggered);
    return status;
}

bl_status bl_open(bl_monitor *m, const void *bundle, size_t size, int triggered, void *memory, size_t bytes)
{
    bl_fields sections[USED];
    sizes found;
    bl_status status = read_head(bundle, size, sections, &found);
    status = status ? status : read_program(&sections[PROG], &found, NULL, NULL, NULL);
    if (status)
        return status;
    if ((uintptr_t)memory % 8 || bytes < bytes_for(&found, triggered))
        return BL_NO_ROOM;
    /* In order: the state, the trigger, the registers, the silence, the operators and their arrays. */
    *m = (bl_monitor){.state = memory, .register_count = found.registers, .channels = found.channels};
    int64_t *next = m->state->read_at + found.channels + found.words;
    if (triggered) {
        m->trigger = (bl_trigger *)next;
        next += sizeof(bl_trigger) / 8;
    }
    m->registers = (int32_t *)next;
    m->silence = (bl_silence *)(next + (found.registers + found.scratch + 1) / 2);
    bl_op *ops = (bl_op *)(m->silence + 1);
    m->kept = (size_t)((uint8_t *)ops - (uint8_t *)memory);
    m->ops = ops;
    m->end = ops + found.ops;
    m->channel_fields = sections[CHAN].next + 4;
    read_program(&sections[PROG], &found, m, ops, (bl_ints *)(ops + found.ops));
    m->period = 1;
    m->patience = SILENT_SAMPLES;
    m->step = BL_ONE;
    if (read_outputs(&sections[OUTS], m))
        return BL_INVALID;
    if (sections[TIME].next && read_timing(&sections[TIME], m))
        return BL_INVALID;
    if (sections[LIBR].next && check_library(sections))
        return BL_INVALID;
    m->library = sections[LIBR].next;
    m->calibration = sections[CALI].next;
    m->questions = sections[TEST].next;
    m->question_bytes = sections[TEST].left;
    return bl_self_test(m);
}
