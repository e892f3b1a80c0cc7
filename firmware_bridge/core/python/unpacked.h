/* A host has memory to spare. These operators work from tables unpacked into it, and give the core's own results. */
#ifndef BOARDLIFE_UNPACKED_H
#define BOARDLIFE_UNPACKED_H

#include <stdlib.h>
#include <string.h>

#include "../internal.h"

enum { WALKS = 8, LANES = 16, MOST_UNPACKED = 1 << 17, DEEPEST_RESIDUE = 64 };

/* Each begins with the operator's arrays, and stands in for them. */
typedef struct { int32_t threshold, source, next[2]; } node; /* a leaf has its value as threshold, and leads to itself */
typedef struct { bl_ints arrays[8]; int32_t groups, *roots, *depths; node nodes[]; } forest;
typedef struct { bl_ints arrays[4]; int32_t weights[]; } layer; /* for each LANES results, a row of them a source */
typedef struct { bl_ints arrays[5]; struct { int64_t from, to, dwell, damage; } known[DEEPEST_RESIDUE]; } residue;

/* Several trees at a time, without branches, so that none waits for a load or a wrong guess. */
static void walk_forest(bl_monitor *m, const bl_op *op)
{
    const forest *f = (const forest *)op->arrays;
    int64_t total = 0;
    for (int32_t group = 0; group < f->groups; group++) {
        const node *walks[WALKS];
        for (int i = 0; i < WALKS; i++)
            walks[i] = f->nodes + f->roots[group * WALKS + i];
        for (int32_t depth = f->depths[group]; depth; depth--)
            for (int i = 0; i < WALKS; i++)
                walks[i] = f->nodes + walks[i]->next[m->registers[walks[i]->source] > walks[i]->threshold];
        for (int i = 0; i < WALKS; i++)
            total += walks[i]->threshold;
    }
    op->out[0] = keep(m, total);
}

static void *unpack_forest(const bl_op *op)
{
    const bl_ints *a = op->arrays;
    int32_t trees = length(&a[0]), splits = length(&a[2]), nothing = splits + length(&a[7]), groups = (trees + WALKS - 1) / WALKS;
    if (nothing > MOST_UNPACKED)
        return NULL;
    size_t nodes = (size_t)nothing + 1;
    forest *f = calloc(1, sizeof *f + nodes * (sizeof(node) + 4) + 4 * (size_t)groups * (WALKS + 1));
    if (!f)
        return NULL;
    f->groups = groups, f->roots = (int32_t *)(f->nodes + nodes), f->depths = f->roots + groups * WALKS;
    int32_t *heights = f->depths + groups, i = splits;
    for (int32_t leaf = splits; leaf <= nothing; leaf++)
        f->nodes[leaf] = (node){leaf < nothing ? small(&a[7], leaf - splits) : 0, 0, {leaf, leaf}};
    for (int32_t tree = groups * WALKS; tree--;) {
        int32_t root = f->roots[tree] = tree < trees ? small(&a[0], tree) : nothing;
        while (i > root) {
            node *split = &f->nodes[--i];
            int64_t threshold = length(&a[4]) ? at(&a[4], small(&a[3], i)) : at(&a[3], i);
            for (int side = 0; side < 2; side++) {
                int32_t child = small(&a[5 + (side || threshold < INT32_MIN)], i);
                split->next[side] = child > 0 ? i + child : splits + small(&a[1], tree) - child;
                heights[i] = greater(heights[i], 1 + heights[split->next[side]]);
            }
            split->threshold = (int32_t)clamp(threshold, INT32_MIN, INT32_MAX);
            split->source = op->sources[at(&a[2], i)];
        }
        f->depths[tree / WALKS] = greater(f->depths[tree / WALKS], heights[root]);
    }
    return memcpy(f, a, sizeof f->arrays);
}

#if defined(__x86_64__) && defined(__GNUC__)
#define VECTORS __attribute__((target("avx2")))
#define HAS_VECTORS __builtin_cpu_supports("avx2")
#else
#define VECTORS
#define HAS_VECTORS (SIZE_MAX > UINT32_MAX)
#endif

/* Sources that are zero, as half of a rectified layer is, are passed over. */
VECTORS static void sum_layer(bl_monitor *m, const bl_op *op)
{
    int32_t values[op->first], places[op->first], used = 0;
    for (int32_t j = 0; j < op->first; j++) {
        values[used] = m->registers[op->sources[j]], places[used] = j * LANES;
        used += values[used] != 0;
    }
    const int64_t *biases = op->arrays[1].data;
    const int8_t *shifts = op->arrays[2].data;
    for (int32_t first = 0; first < op->results; first += LANES) {
        const int32_t *weights = ((const layer *)op->arrays)->weights + first * op->first;
        int64_t sums[LANES] = {0};
        for (int32_t j = 0; j < used; j++)
#pragma GCC unroll 1
            for (int i = 0; i < LANES; i++)
                sums[i] += (int64_t)weights[places[j] + i] * values[j];
        for (int32_t i = first; i < lesser(first + LANES, op->results); i++)
            op->out[i] = keep(m, most(shift(sums[i - first] + biases[i], shifts[i]), op->second & RECTIFY ? 0 : INT64_MIN));
    }
}

static void *unpack_layer(const bl_op *op)
{
    int32_t terms = op->first, rows = op->results, size = (rows + LANES - 1) / LANES * LANES * terms;
    if (!HAS_VECTORS || op->count != rows || length(&op->arrays[1]) != rows || 2 * rows < LANES || terms > 4096 || size > 4 * MOST_UNPACKED)
        return NULL;
    layer *l = calloc(1, sizeof *l + 4 * (size_t)size);
    for (int32_t row = 0; l && row < rows; row++)
        for (int32_t j = 0; j < terms; j++)
            l->weights[row / LANES * LANES * terms + j * LANES + row % LANES] = small(op->arrays, row * terms + j);
    return l ? memcpy(l, op->arrays, sizeof l->arrays) : NULL;
}

/* Most of the residue is as it was at the last move. */
static int64_t recall_half_cycle(const bl_op *op, const int64_t *values, const int64_t *dwells, int32_t i)
{
    residue *r = (residue *)op->arrays;
    int64_t dwell = 1 + dwells[i + (values[i + 1] > values[i])]; /* never 0, which marks an empty place */
    if ((r->known[i].from ^ values[i]) | (r->known[i].to ^ values[i + 1]) | (r->known[i].dwell ^ dwell)) {
        r->known[i].from = values[i], r->known[i].to = values[i + 1], r->known[i].dwell = dwell;
        r->known[i].damage = bl_half_cycle(op, values, dwells, i);
    }
    return r->known[i].damage;
}

static void recall_fatigue(bl_monitor *m, const bl_op *op) { bl_fatigue_by(m, op, recall_half_cycle); }

static void *unpack_residue(const bl_op *op)
{
    residue *r = calloc(1, sizeof *r);
    return r ? memcpy(r, op->arrays, sizeof r->arrays) : NULL;
}

/* An operator that is too large, or finds no memory, stays as it is. */
static void unpack(bl_op *op)
{
    bl_operator *run = op->run == bl_trees ? walk_forest : op->run == bl_affine ? sum_layer : recall_fatigue;
    void *room = op->run == bl_trees ? unpack_forest(op) : op->run == bl_affine ? unpack_layer(op) : op->run == bl_fatigue ? unpack_residue(op) : NULL;
    if (room)
        op->run = run, op->arrays = room;
}

static void free_unpacked(const bl_op *op)
{
    if (op->run == walk_forest || op->run == sum_layer || op->run == recall_fatigue)
        free((void *)op->arrays);
}

#endif
