/* The matrix-vector product under FULLY_CONNECTED, BATCH_MATMUL, CONV_2D and the LSTM.
 *
 * Weights come in groups of four rows. Two rows share each halfword: the odd row's weight is the
 * high byte, and the even row's plus 128 is the low byte. Multiplying by the whole halfword sums
 * 256 * odd + even, and by its low byte the even row alone; the difference gives the odd row. So a
 * word of four weights needs one unpacking instruction where plain bytes need two.
 *
 * A group holds, for each pair of columns, a word of rows 0 and 1 and then one of rows 2 and 3; for
 * a last odd column, one word of all four rows; and then four int32 biases, if it has any. */
#ifndef SOH_DOT_H
#define SOH_DOT_H

#include "runtime/rounding.h"

#define SOH_GROUP_ROWS 4U
#define SOH_EVEN_ROW_OFFSET 128

/* The odd row's sum has only 24 bits, and 256 columns of 128 * 255 just fit. */
#define SOH_MAX_RUN_COLUMNS 256U

/* In the assembly, whose first label is 1. Code that has grown past the offset fails to build. */
#define SOH_TEXT(number) #number
#define SOH_STAGE_AT(offset) ".org 1b + " SOH_TEXT(offset) "\n"
#define SOH_REPEAT(times) ".rept " SOH_TEXT(times) "\n"

/* Activations less their zero point, widened once for all the rows that read them. */
typedef struct {
    soh_int16_t *values; /* aligned to 4 bytes */
    int32_t total;       /* of the values */
#if SOH_ARM_DSP_ALONE || SOH_ARM_THUMB1
    uintptr_t route[5]; /* the assembly's way through a group, which only it reads */
#endif
    uint32_t depth;
    bool biased; /* the weights that it meets have biases */
} soh_vector_t;

SOH_INLINE uint32_t soh_vector_bytes(uint32_t depth) {
    return (depth + 1U) / 2U * 4U;
}

SOH_INLINE uint32_t soh_group_bytes(uint32_t depth, bool biased) {
    return SOH_GROUP_ROWS * (depth + (biased ? 4U : 0U));
}

/* Once, before the calls below: works out how groups of this depth are best walked. */
void soh_vector_start(soh_vector_t *vector, soh_int16_t *values, uint32_t depth, bool biased);

/* Fills vector->values and vector->total. It must go from first to last, because the compiler lets
 * the values overwrite the input that has been read. */
void soh_widen(soh_vector_t *vector, const int8_t *input, int32_t step, int32_t zero_point);

/* soh_dot for at most SOH_MAX_RUN_COLUMNS, once for each core. Even rows start from
 * -SOH_EVEN_ROW_OFFSET * vector->total. It may read, and ignore, one word after the values. */
const uint8_t *soh_dot_run(const soh_vector_t *vector, const uint8_t *weights, soh_int32_t *sums,
                           uint32_t groups);

/* soh_dot for more than that. */
const uint8_t *soh_dot_long(const soh_vector_t *vector, const uint8_t *weights, soh_int32_t *sums,
                            uint32_t groups);

/* Writes four sums for each of one or more groups, and returns the weights that follow. */
SOH_INLINE const uint8_t *soh_dot(const soh_vector_t *vector, const uint8_t *weights,
                                  soh_int32_t *sums, uint32_t groups) {
    if (SOH_LIKELY(vector->depth <= SOH_MAX_RUN_COLUMNS)) {
        return soh_dot_run(vector, weights, sums, groups);
    }
    return soh_dot_long(vector, weights, sums, groups);
}

#endif
