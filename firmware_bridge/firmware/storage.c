/* Keeps the monitor in two checksummed slots, written in turn, so that one is always whole; and takes over what an
 * earlier firmware saved. docs/firmware.md specifies the slots. */
#include "firmware.h"
#include "port.h"

enum { MAGIC = 0x32534C42 /* "BLS2" */, LASTING = FIRMWARE_LOST_AGE | FIRMWARE_LOST_DAMAGE | FIRMWARE_LOST_BASELINE };
#define MAX_AGE ((int64_t)1 << 60)
#define MAX_DAMAGE (((int64_t)1 << 61) - 1)

/* A slot is a head, the damages, the forecast and the state. The first two can be read without their bundle. */
typedef struct {
    uint32_t magic, sequence;
    firmware_layout layout;
    int64_t age;
    uint32_t previous, lost, state_crc, crc;
} slot_head;
typedef struct { firmware_law law; int64_t sum; } slot_damage;

/* How a slot of format 1 begins. It does not say whose it is: its checksum starts from its bundle's. */
typedef struct { uint32_t sequence, crc; firmware_outlook forecast; int64_t age, restart; } format1_head;

typedef enum { NOTHING, UNREADABLE, HEAD_ONLY, WHOLE } condition;

/* A save that was found. `mechanisms` is set for format 1, whose damages lie only in its state. */
typedef struct { slot_head head; size_t at, forecast_at; const firmware_mechanism *mechanisms; } saved;

firmware_migration firmware_migrated;

static uint32_t next_sequence;
static uint8_t next_slot;

/* Reads the two slots as one run of bytes, since a port may have put the second at an earlier BUNDLE_SLOT_BYTES. */
static int load(size_t at, void *data, size_t size)
{
    if (at + size > 2 * BUNDLE_SLOT_BYTES)
        return 0;
    if (at >= BUNDLE_SLOT_BYTES)
        return port_load(1, at - BUNDLE_SLOT_BYTES, data, size);
    size_t first = size < BUNDLE_SLOT_BYTES - at ? size : BUNDLE_SLOT_BYTES - at;
    return port_load(0, at, data, first) && (first == size || port_load(1, 0, (uint8_t *)data + first, size - first));
}

/* Whether a CRC that has reached `crc` goes on to `expected` over these stored bytes. */
static int crc_matches(uint32_t crc, size_t at, size_t size, uint32_t expected)
{
    for (uint64_t word; size; at += 8, size -= 8) {
        if (!load(at, &word, 8))
            return 0;
        crc = bl_crc32(crc, &word, 8);
    }
    return crc == expected;
}

static int64_t *state_words(void) { return (int64_t *)firmware_monitor.state; }

static slot_damage own_damage(uint32_t i)
{
    return (slot_damage){bundle_mechanisms[i].law, state_words()[bundle_mechanisms[i].last_word]};
}

void firmware_save(void)
{
    const bl_monitor *m = &firmware_monitor;
    if (firmware_migrated.held)
        return;
    slot_head head = {MAGIC, next_sequence, bundle_layout, m->state->age, firmware_migrated.previous, firmware_migrated.lost, 0, 0};
    head.state_crc = bl_crc32(bl_crc32(0, &firmware_forecast, sizeof firmware_forecast), m->state, m->kept);
    head.crc = bl_crc32(0, &head, offsetof(slot_head, crc));
    for (uint32_t i = 0; i < bundle_layout.mechanisms; i++) {
        slot_damage damage = own_damage(i);
        head.crc = bl_crc32(head.crc, &damage, sizeof damage);
    }
    size_t at = sizeof head;
    int stored = port_store(next_slot, 0, &head, sizeof head);
    for (uint32_t i = 0; stored && i < bundle_layout.mechanisms; i++, at += sizeof(slot_damage)) {
        slot_damage damage = own_damage(i);
        stored = port_store(next_slot, at, &damage, sizeof damage);
    }
    if (stored && port_store(next_slot, at, &firmware_forecast, sizeof firmware_forecast) &&
        port_store(next_slot, at + sizeof firmware_forecast, m->state, m->kept))
        next_sequence++, next_slot ^= 1; /* else try the same slot again, and leave the good one alone */
}

static condition examine_format1(saved *s)
{
    format1_head old;
    if (!load(s->at, &old, sizeof old) || old.age <= 0 || old.age > MAX_AGE || (uint64_t)old.restart > 1 ||
        (uint64_t)old.forecast.made > (uint64_t)old.age || old.forecast.life.middle < -1)
        return NOTHING;
    s->forecast_at = s->at + offsetof(format1_head, forecast);
    for (const firmware_format1 *known = bundle_format1; known->layout.kept; known++) {
        uint32_t crc = bl_crc32(known->layout.bundle, &old.sequence, sizeof old.sequence);
        if (crc_matches(crc, s->forecast_at, sizeof old.forecast + known->layout.kept, old.crc)) {
            s->head = (slot_head){.sequence = old.sequence, .layout = known->layout, .age = old.age};
            s->mechanisms = &bundle_mechanisms[known->first_mechanism];
            return WHOLE;
        }
    }
    return UNREADABLE;
}

/* What lies at `s->at`. Of another program's save only the head and the damages are needed. */
static condition examine(saved *s)
{
    const slot_head *head = &s->head;
    if (!load(s->at, &s->head, sizeof s->head))
        return NOTHING;
    if (head->magic != MAGIC)
        return examine_format1(s);
    size_t damages = (uint16_t)head->layout.mechanisms * sizeof(slot_damage);
    if (!crc_matches(bl_crc32(0, head, offsetof(slot_head, crc)), s->at + sizeof *head, damages, head->crc))
        return UNREADABLE;
    s->forecast_at = s->at + sizeof *head + damages;
    if (head->layout.program != bundle_layout.program)
        return WHOLE;
    return crc_matches(0, s->forecast_at, sizeof firmware_forecast + head->layout.kept, head->state_crc) ? WHOLE : HEAD_ONLY;
}

/* The latest of the saves in the best condition, wherever it starts. */
static condition find(saved *best)
{
    condition found = NOTHING;
    for (size_t at = 0; at < 2 * BUNDLE_SLOT_BYTES; at += 8) {
        saved s = {.at = at};
        condition own = examine(&s);
        if (own > found || (own == found && s.head.sequence > best->head.sequence))
            found = own, *best = s;
    }
    uint32_t start[2]; /* a board's very first save, cut short, held nothing worth keeping */
    int first_save = load(0, start, sizeof start) && start[0] == MAGIC && (start[1] == 0 || start[1] == UINT32_MAX);
    return (found == UNREADABLE && first_save) || (found == HEAD_ONLY && !best->head.sequence) ? NOTHING : found;
}

/* A count of `from` as a count of `to`, rounded, and at most `max`. */
static int64_t convert(int64_t count, firmware_scale from, firmware_scale to, int64_t max)
{
    uint64_t value = (uint64_t)count;
    int32_t down = to.exponent - from.exponent;
    if (count <= 0)
        return 0;
    for (; !(value >> 61); value <<= 1)
        down++;
    value = value / to.mantissa * from.mantissa + value % to.mantissa * from.mantissa / to.mantissa;
    value = down < 0 ? (uint64_t)max : down > 63 ? 0 : (value + ((uint64_t)1 << down >> 1)) >> down;
    return value < (uint64_t)max ? (int64_t)value : max;
}

static int load_damage(const saved *s, uint32_t i, slot_damage *damage)
{
    if (!s->mechanisms)
        return load(s->at + sizeof s->head + i * sizeof *damage, damage, sizeof *damage);
    damage->law = s->mechanisms[i].law;
    return load(s->forecast_at + sizeof firmware_forecast + 8 * s->mechanisms[i].last_word, &damage->sum, 8);
}

/* Gives each mechanism whose law is the same its damage, at the new law's level. Returns how many there were. */
static uint32_t carry_damages(const saved *s)
{
    uint32_t carried = 0;
    for (uint32_t i = 0; i < s->head.layout.mechanisms; i++) {
        slot_damage old;
        if (!load_damage(s, i, &old))
            continue;
        for (const firmware_mechanism *own = bundle_mechanisms; own != bundle_mechanisms + bundle_layout.mechanisms; own++) {
            if (own->law.id != old.law.id)
                continue;
            int64_t sum = convert(old.sum, old.law.scale, own->law.scale, MAX_DAMAGE);
            state_words()[own->first_word] = state_words()[own->last_word] = sum;
            firmware_monitor.registers[own->shown] = (int32_t)(sum >> 30);
            firmware_monitor.registers[own->shown + 1] = (int32_t)(sum & 0x3FFFFFFF);
            carried++;
        }
    }
    return carried;
}

static void start_new(void)
{
    bl_reset(&firmware_monitor);
    firmware_forecast = (firmware_outlook){{0, -1, 0, BL_ALIKE}, 0};
}

/* For a state that cannot be taken whole. The save is held if it has anything that time will not bring back. */
static void migrate(const saved *s)
{
    const firmware_layout *old = &s->head.layout;
    uint32_t lost = FIRMWARE_LOST_HISTORY;
    start_new();
    if (old->unit == bundle_layout.unit)
        firmware_monitor.state->age = convert(s->head.age, old->tick, bundle_layout.tick, MAX_AGE);
    else
        lost |= FIRMWARE_LOST_AGE;
    uint32_t carried = carry_damages(s);
    lost |= (carried < old->mechanisms ? FIRMWARE_LOST_DAMAGE : 0) | (old->has_baseline ? FIRMWARE_LOST_BASELINE : 0);
    firmware_migrated.held = (lost & LASTING) && !BUNDLE_DISCARD_STATE;
    lost |= carried < bundle_layout.mechanisms ? FIRMWARE_LOST_DAMAGE : 0;
    firmware_migrated.lost |= (uint8_t)lost;
}

void firmware_restore(void)
{
    saved s = {.at = 0};
    condition found = find(&s);
    start_new();
    firmware_migrated = (firmware_migration){0, 0, 0};
    next_sequence = next_slot = 0;
    if (found == UNREADABLE)
        firmware_migrated = (firmware_migration){0, FIRMWARE_LOST_AGE | FIRMWARE_LOST_DAMAGE | FIRMWARE_LOST_HISTORY, !BUNDLE_DISCARD_STATE};
    if (found < HEAD_ONLY)
        return;
    next_sequence = s.head.sequence + 1;
    next_slot = s.at < BUNDLE_SLOT_BYTES;
    if (s.head.layout.bundle == bundle_layout.bundle)
        firmware_migrated = (firmware_migration){s.head.previous, (uint8_t)s.head.lost, 0};
    else
        firmware_migrated = (firmware_migration){s.head.layout.bundle, (uint8_t)(s.head.lost & LASTING), 0};
    /* The first release's state ends before the silence, which stays at zero. */
    int whole = found == WHOLE && s.head.layout.program == bundle_layout.program && s.head.layout.kept <= firmware_monitor.kept;
    if (!whole || !load(s.forecast_at, &firmware_forecast, sizeof firmware_forecast) ||
        !load(s.forecast_at + sizeof firmware_forecast, firmware_monitor.state, s.head.layout.kept))
        migrate(&s);
}
