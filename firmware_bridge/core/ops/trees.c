/* Trees: the sum of the leaves that the sources reach in a forest of decision trees. */
#include "operators.h"

typedef struct {
    bl_ints roots, first_leaves;  /* for each tree: its first split, and its first leaf */
    bl_ints features, thresholds; /* for each split: which source it tests, and the most that goes left */
    bl_ints levels;               /* if there are any, each threshold is an index into these */
    bl_ints lefts, rights;        /* above zero, a split that far ahead; else the tree's leaf of that number, negated */
    bl_ints leaves;
} trees_operands;

static int is_valid_trees(const bl_op *op)
{
    const trees_operands *o = op->operands;
    int32_t trees = length(&o->roots), splits = length(&o->features), leaves = length(&o->leaves), levels = length(&o->levels);
    CHECK(op->results == 1 && trees && length(&o->first_leaves) == trees && int_at(&o->roots, 0) == 0);
    CHECK(length(&o->thresholds) == splits && length(&o->lefts) == splits && length(&o->rights) == splits);
    CHECK(bl_within(&o->features, 0, op->count - 1) && is_int32(&o->leaves) && bl_within(&o->first_leaves, 0, leaves - 1));
    CHECK(levels ? bl_within(&o->thresholds, 0, levels - 1) : is_int32(&o->thresholds));
    CHECK(is_int32(&o->roots) && is_int32(&o->lefts) && is_int32(&o->rights));
    for (int32_t tree = 0; tree < trees; tree++) {
        int32_t root = int32_at(&o->roots, tree), end = tree + 1 < trees ? int32_at(&o->roots, tree + 1) : splits;
        CHECK(root < end && end <= splits);
        for (int32_t split = root; split < end; split++) { /* every step leads forward, so every walk ends */
            int32_t left = int32_at(&o->lefts, split), right = int32_at(&o->rights, split);
            CHECK(min32(left, right) > int32_at(&o->first_leaves, tree) - leaves && max32(left, right) < end - split);
        }
    }
    return 1;
}

static inline int64_t threshold_of(const trees_operands *o, int32_t split)
{
    int64_t threshold = int_at(&o->thresholds, split);
    return length(&o->levels) ? int_at(&o->levels, (int32_t)threshold) : threshold;
}

/* The leaf that the sources reach in one tree. */
static int32_t find_leaf(const bl_monitor *m, const bl_op *op, int32_t tree)
{
    const trees_operands *o = op->operands;
    for (int32_t split = int32_at(&o->roots, tree);;) {
        int32_t value = m->registers[op->sources[int32_at(&o->features, split)]];
        int32_t child = int32_at(value <= threshold_of(o, split) ? &o->lefts : &o->rights, split);
        if (child <= 0)
            return int32_at(&o->first_leaves, tree) - child;
        split += child;
    }
}

static void trees(bl_monitor *m, const bl_op *op)
{
    const trees_operands *o = op->operands;
    int64_t total = 0;
    for (int32_t tree = 0; tree < length(&o->roots); tree++)
        total += int_at(&o->leaves, find_leaf(m, op, tree));
    op->out[0] = saturate(m, total);
}

#ifdef BL_TYPED_TREES
/* Most of the work above is finding each array's width. A firmware knows those of its largest forest when it is built. */
#define IS_TYPED(name) (width(&o->name) == (int)sizeof *t.name)

static void typed_trees(bl_monitor *m, const bl_op *op)
{
    const trees_operands *o = op->operands;
    const bl_typed_trees t = {o->roots.data,  o->first_leaves.data, o->features.data, o->thresholds.data,
                              o->levels.data, o->lefts.data,        o->rights.data,   o->leaves.data};
    if (!(IS_TYPED(roots) && IS_TYPED(first_leaves) && IS_TYPED(features) && IS_TYPED(thresholds) && IS_TYPED(levels)
          && IS_TYPED(lefts) && IS_TYPED(rights) && IS_TYPED(leaves))) {
        trees(m, op);
        return;
    }
    int64_t total = 0;
    for (int32_t tree = 0; tree < length(&o->roots); tree++) {
        int32_t split = t.roots[tree], child;
        do {
            int32_t value = m->registers[op->sources[t.features[split]]], threshold = t.thresholds[split];
            child = value <= (length(&o->levels) ? t.levels[threshold] : threshold) ? t.lefts[split] : t.rights[split];
            split += child;
        } while (child > 0);
        total += t.leaves[t.first_leaves[tree] - child];
    }
    op->out[0] = saturate(m, total);
}
#define TREES_STEP typed_trees
#else
#define TREES_STEP trees
#endif

#ifdef BL_UNPACK
/* A host walks WALKS trees side by side and without branches, so that none waits for a load or a wrong guess. */
enum { WALKS = 8, MAX_NODES = 1 << 17 };

/* A leaf has its value as threshold, and leads to itself. */
typedef struct { int32_t threshold, source, next[2]; } node;
typedef struct { int32_t groups, *roots, *depths; node nodes[]; } forest;

static void walk_forest(bl_monitor *m, const bl_op *op)
{
    const forest *f = op->scratch;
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
    op->out[0] = saturate(m, total);
}

static node unpack_split(const bl_op *op, int32_t tree, int32_t split)
{
    const trees_operands *o = op->operands;
    int64_t threshold = threshold_of(o, split);
    node made = {(int32_t)clamp(threshold, INT32_MIN, INT32_MAX), op->sources[int32_at(&o->features, split)], {0, 0}};
    for (int side = 0; side < 2; side++) {
        int32_t child = int32_at(side || threshold < INT32_MIN ? &o->rights : &o->lefts, split);
        made.next[side] = child > 0 ? split + child : length(&o->features) + int32_at(&o->first_leaves, tree) - child;
    }
    return made;
}

/* The nodes are the splits, the leaves, and a leaf of zero that pads the last group. */
static void unpack_trees(bl_op *op)
{
    const trees_operands *o = op->operands;
    int32_t count = length(&o->roots), splits = length(&o->features), padding = splits + length(&o->leaves);
    int32_t groups = (count + WALKS - 1) / WALKS;
    size_t nodes = (size_t)padding + 1, numbers = nodes + (size_t)groups * (WALKS + 1);
    forest *f = op->scratch = nodes > MAX_NODES ? NULL : calloc(1, sizeof *f + nodes * sizeof(node) + numbers * sizeof(int32_t));
    if (!f)
        return;
    f->groups = groups;
    f->roots = (int32_t *)(f->nodes + nodes);
    f->depths = f->roots + groups * WALKS;
    int32_t *heights = f->depths + groups, split = splits;
    for (int32_t leaf = splits; leaf <= padding; leaf++)
        f->nodes[leaf] = (node){leaf < padding ? int32_at(&o->leaves, leaf - splits) : 0, 0, {leaf, leaf}};
    for (int32_t tree = groups * WALKS - 1; tree >= 0; tree--) { /* backwards, so that children come before their parents */
        int32_t root = f->roots[tree] = tree < count ? int32_at(&o->roots, tree) : padding;
        while (split > root) {
            split--;
            node made = f->nodes[split] = unpack_split(op, tree, split);
            heights[split] = 1 + max32(heights[made.next[0]], heights[made.next[1]]);
        }
        f->depths[tree / WALKS] = max32(f->depths[tree / WALKS], heights[root]);
    }
    op->run = walk_forest;
}
#endif

OPERATOR(bl_trees, 9, .operands = OPERANDS(trees_operands), .is_valid = is_valid_trees, .step = TREES_STEP,
         .unpack = IF_UNPACK(unpack_trees));
