/* The table of operators. */
#include "operators.h"

#define EACH_OPERATOR(X) \
    X(bl_affine)                                 /* affine.c */ \
    X(bl_convolution) X(bl_max_pool)             /* affine.c */ \
    X(bl_filter_bank) X(bl_window) X(bl_median)  /* filters.c */ \
    X(bl_row_window)                             /* filters.c */ \
    X(bl_despike) X(bl_ratchet)                  /* guards.c */ \
    X(bl_ratio) X(bl_product) X(bl_maximum)      /* functions.c */ \
    X(bl_normalize)                              /* functions.c */ \
    X(bl_table) X(bl_kernel)                     /* tables.c */ \
    X(bl_lstm) X(bl_gru)                         /* recurrent.c */ \
    X(bl_trees)                                  /* trees.c */ \
    X(bl_sampler) X(bl_total)                    /* cycles.c */ \
    X(bl_screen)                                 /* sensors.c */ \
    X(bl_rainflow) X(bl_exposure)                /* damage.c */ \
    X(bl_cooling) X(bl_frozen) X(bl_throttling)  /* alarms.c */

#define DECLARE(name) extern const bl_table_entry name;
#define ADDRESS(name) &name,

EACH_OPERATOR(DECLARE)
static const bl_table_entry *const table[] = {EACH_OPERATOR(ADDRESS)};

const bl_operator *bl_find_operator(uint32_t opcode)
{
    for (size_t i = 0; i < sizeof table / sizeof *table; i++)
        if (table[i]->opcode == opcode)
            return table[i]->definition;
    return NULL;
}
