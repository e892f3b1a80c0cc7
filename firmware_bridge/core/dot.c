/* Many rows of weights times one vector.
 *
 * A processor may have a `tuned_dots` for 16-bit weights. It takes up to CHUNK terms, gives the bits of `dot`, and
 * returns how many of the rows it did. It pads the inputs with zeros to a multiple of four, and reads as far past the end
 * of a row. That is still in the bundle, where biases follow the weights. */
#include "dot.h"

enum { CHUNK = 128 };

#if BL_LAYERS && defined(__GNUC__) && defined(__thumb2__) && defined(__ARM_FEATURE_SIMD32) && defined(__ARM_FEATURE_UNALIGNED)
/* ARM's SMLALD adds two products of 16 bits by 16 to an int64. So each input is split, as low + 2^16 × high. */
#define HAS_TUNED_DOTS 1
#define UNUSED __attribute__((unused))
typedef struct { int16_t low[CHUNK], high[CHUNK]; } __attribute__((aligned(4))) halves;

/* Returns the OR of the inputs' magnitudes. The halves are right if that is below 2^30. */
static NOINLINE int32_t split(const bl_vector *x, halves *h)
{
    const int32_t *values = x->values;
    const int16_t *sources = x->sources;
    int32_t magnitudes = 0, i = x->terms;
    for (int32_t pad = i; pad % 4; pad++)
        h->low[pad] = h->high[pad] = 0;
#define SPLIT(input) \
    do { \
        int32_t value = (i--, input); \
        magnitudes |= value ^ value >> 31; \
        h->low[i] = (int16_t)value; \
        h->high[i] = (int16_t)(((uint32_t)value + 0x8000) >> 16); \
    } while (i)
    if (sources)
        SPLIT(values[sources[i]]);
    else
        SPLIT(values[i]);
    return magnitudes;
}

/* `stride` is from a row to the next, and `gap` from the padded end of a pair's first row to the next pair, in bytes. */
typedef struct { int32_t stride; const int16_t *inputs; int32_t terms, gap; const int64_t *end; } pair_loop;

#define FOUR_TERMS \
    "   ldrd r10, r11, [r4], #8\n" \
    "   ldrd r12, lr, [r2], #8\n  smlald r6, r7, r12, r10\n  smlald r6, r7, lr, r11\n" \
    "   ldrd r12, lr, [r3], #8\n  smlald r8, r9, r12, r10\n  smlald r8, r9, lr, r11\n"

/* `bl_add_dots` for 16-bit inputs, two rows at a time, which share each input that is loaded.
 * It is assembly because it needs every register, and compilers neither pair these loads nor avoid spills.
 *   r0 before    r1 sums    r2, r3 the rows    r4 the inputs    r5 the terms left    r6-r7, r8-r9 the two sums */
__attribute__((naked, noinline)) static void add_pairs(UNUSED const int64_t *before, UNUSED int64_t *sums,
                                                       UNUSED const int16_t *row, UNUSED const pair_loop *loop)
{
    __asm__("   push {r4-r11, lr}\n"
            "   ldm r3, {r3-r7}\n  push {r3-r7}\n"              /* `loop`, to the stack */
            "1: ldm r0!, {r6-r9}\n"                              /* for each pair of rows */
            "   ldm sp, {r3-r5}\n  add r3, r2\n"
            "   orr r10, r2, r3\n  lsls r10, r10, #30\n  bne 6f\n"
            "   subs r5, #16\n  blt 3f\n"
            "2:" FOUR_TERMS FOUR_TERMS FOUR_TERMS FOUR_TERMS
            "   subs r5, #16\n  bge 2b\n"
            "3: adds r5, #16\n  beq 5f\n"
            "4:" FOUR_TERMS
            "   subs r5, #4\n  bgt 4b\n"
            "5: stm r1!, {r6-r9}\n"
            "   ldrd r4, r5, [sp, #12]\n  add r2, r4\n"          /* the gap and the end */
            "   cmp r1, r5\n  bne 1b\n"
            "   add sp, #20\n  pop {r4-r11, pc}\n"
            "6: ldrd r10, r11, [r4], #8\n"                       /* rows that are not aligned to 4, as LDRD needs */
            "   ldr r12, [r2], #4\n  ldr lr, [r2], #4\n  smlald r6, r7, r12, r10\n  smlald r6, r7, lr, r11\n"
            "   ldr r12, [r3], #4\n  ldr lr, [r3], #4\n  smlald r8, r9, r12, r10\n  smlald r8, r9, lr, r11\n"
            "   subs r5, #4\n  bgt 6b\n  b 5b\n");
}

/* Inputs within 16 bits take one pass, and wider ones a second for their high halves. */
static NOINLINE int32_t tuned_dots(const bl_rows *rows, const bl_vector *x, const int64_t *before, int64_t *sums)
{
    static const int64_t zeros[BLOCK_ROWS];
    halves h;
    int32_t magnitudes = split(x, &h), padded = (x->terms + 3) / 4 * 4, paired = rows->count / 2 * 2;
    if (magnitudes >> 30)
        return 0;
    const int16_t *row = (const int16_t *)rows->weights->data + rows->first;
    pair_loop loop = {2 * rows->stride, h.low, padded, 2 * (2 * rows->stride - padded), sums + paired};
    add_pairs(before, sums, row, &loop);
    if (magnitudes > INT16_MAX) {
        int64_t highs[BLOCK_ROWS];
        loop.inputs = h.high;
        loop.end = highs + paired;
        add_pairs(zeros, highs, row, &loop);
        for (const int64_t *high = highs; high != loop.end; high++)
            *sums++ += *high * 65536;
    }
    return paired;
}

#elif defined(BL_UNPACK) && defined(BL_AVX2)
/* Four rows at a time, which share each four inputs that are loaded. A lane holds a product, or a sum, of 64 bits. */
#include <immintrin.h>
#define HAS_TUNED_DOTS HAS_VECTORS

TARGET_AVX2 static int32_t tuned_dots(const bl_rows *rows, const bl_vector *x, const int64_t *before, int64_t *sums)
{
    int64_t inputs[CHUNK + 3];
    int32_t terms = x->terms, stride = rows->stride, done = 0;
    for (int32_t i = 0; i < terms; i++)
        inputs[i] = x->values[x->sources ? x->sources[i] : i];
    inputs[terms] = inputs[terms + 1] = inputs[terms + 2] = 0;
    for (; done + 4 <= rows->count; done += 4) {
        const int16_t *row = (const int16_t *)rows->weights->data + rows->first + done * stride;
        __m256i lanes[4] = {{0}};
        for (int32_t i = 0; i < terms; i += 4)
#pragma GCC unroll 4
            for (int k = 0; k < 4; k++) {
                __m256i weights = _mm256_cvtepi16_epi64(_mm_loadl_epi64((const void *)(row + k * stride + i)));
                lanes[k] += _mm256_mul_epi32(weights, _mm256_loadu_si256((const void *)(inputs + i)));
            }
#pragma GCC unroll 4
        for (int k = 0; k < 4; k++)
            sums[done + k] = before[done + k] + lanes[k][0] + lanes[k][1] + lanes[k][2] + lanes[k][3];
    }
    return done;
}

#else
#define HAS_TUNED_DOTS 0
#define tuned_dots(rows, x, before, sums) 0
#endif

void bl_add_dots(const bl_rows *rows, const bl_vector *x, const int64_t *before, int64_t *sums)
{
    int is_tuned = HAS_TUNED_DOTS && suits_tuned_dots(rows->weights, rows->count);
    for (int32_t term = 0; term < x->terms; term += CHUNK, before = sums) {
        const bl_rows part = {rows->weights, rows->first + term, rows->stride, rows->count};
        const bl_vector chunk = {x->sources ? x->values : x->values + term, x->sources ? x->sources + term : NULL,
                                 min32(x->terms - term, CHUNK)};
        for (int32_t row = is_tuned ? tuned_dots(&part, &chunk, before, sums) : 0; row < part.count; row++)
            sums[row] = before[row] + dot(part.weights, part.first + row * part.stride, &chunk);
    }
}
