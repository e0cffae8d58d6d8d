/* Multiplies each row of the input by a matrix, and packs a matrix that is only known at run time.
 */
#include "runtime/dot.h"
#include "runtime/program.h"

/* Outputs are summed and then rescaled so many at a time. */
#define BLOCK_COLUMNS 32U

/* The flags. */
#define BIASED 1U
#define PER_CHANNEL 2U
#define SHRINKS 4U /* every scale does */

typedef struct {
    soh_entry_t entry;
    uint32_t depth;   /* the input's columns */
    uint32_t groups;  /* the last may be padded; outputs beyond them have plain rows */
    uint32_t weights; /* the groups, then the plain rows' biases, then the plain rows */
    uint32_t scales;
    uint32_t workspace; /* the widened row, then a block of sums */
    int8_t input_zero;
    int8_t weight_zero; /* ignored with a scale per channel */
    int8_t output_zero;
    uint8_t flags;
} dense_t;

static uint32_t smaller(uint32_t a, uint32_t b) {
    return a < b ? a : b;
}

static uint32_t groups_for(uint32_t rows) {
    return (rows + SOH_GROUP_ROWS - 1U) / SOH_GROUP_ROWS;
}

SOH_COLD static bool scales_valid(const dense_t *dense, const soh_bounds_t *bounds) {
    const uint32_t count = (dense->flags & PER_CHANNEL) != 0U ? dense->entry.columns : 1U;
    if (!soh_block_constant(bounds, dense->scales, count * sizeof(soh_scale_t))) {
        return false;
    }
    const soh_scale_t *scales = (const soh_scale_t *)soh_constant(bounds->program, dense->scales);
    for (uint32_t i = 0; i < count; i++) {
        const soh_scale_t scale = soh_stored_scale(&scales[i]);
        if (!soh_scale_valid(scale) || ((dense->flags & SHRINKS) != 0U && scale.shift < 0)) {
            return false;
        }
    }
    return true;
}

SOH_COLD static uint64_t check_dense(const soh_entry_t *entry, const soh_bounds_t *bounds) {
    const dense_t *dense = (const dense_t *)entry;
    const uint32_t padded = SOH_GROUP_ROWS * groups_for(entry->columns);
    if (!soh_extent_valid(dense->depth) || dense->flags > (BIASED | PER_CHANNEL | SHRINKS) ||
        dense->groups > padded / SOH_GROUP_ROWS ||
        dense->groups < entry->columns / SOH_GROUP_ROWS) {
        return 0;
    }
    const uint32_t stored = SOH_GROUP_ROWS * dense->groups == padded ? padded : entry->columns;
    const uint64_t weight_bytes = (uint64_t)stored * (dense->depth + (dense->flags & BIASED) * 4U);
    const uint32_t workspace_bytes =
        soh_vector_bytes(dense->depth) + 4U * smaller(padded, BLOCK_COLUMNS);
    const bool valid = soh_output_writable(bounds, entry, entry->columns) &&
                       soh_operand_readable(bounds, &entry->input, entry->rows, dense->depth) &&
                       soh_block_readable(bounds, dense->weights, weight_bytes) &&
                       soh_block_writable(bounds, dense->workspace, workspace_bytes) &&
                       scales_valid(dense, bounds);
    return valid ? entry->rows * (weight_bytes + entry->columns * SOH_WORK_PER_VALUE) : 0U;
}

SOH_NOINLINE void dot_plain_rows(const soh_vector_t *vector, const uint8_t *weights,
                                 soh_int32_t *sums, uint32_t rows) {
    const bool biased = vector->biased;
    const soh_int32_t *biases = (const soh_int32_t *)(const void *)weights;
    const int8_t *weight = (const int8_t *)weights + (biased ? 4U * rows : 0U);
    const soh_int16_t *end = vector->values + vector->depth;
    for (uint32_t row = 0; row < rows; row++) {
        int32_t sum = biased ? soh_le32_signed(biases[row]) : 0;
        for (const soh_int16_t *value = vector->values; value != end; value++) {
            sum = soh_add(sum, *weight++ * *value);
        }
        sums[row] = sum;
    }
}

#if SOH_ARM_DSP
// clang-format off
#define SHRINK_TO_INT8(sum, fraction, shift)                                                       \
    "smmlar " sum ", " sum ", " fraction ", " sum "\n"                                             \
    "asr    " shift ", lr, " shift "\n"                                                            \
    "add    " sum ", " sum ", " sum ", asr #31\n"                                                  \
    "smmlsr " sum ", " sum ", " shift ", r12\n"                                                    \
    "ssat   " sum ", #8, " sum "\n"                                                                \
    "strb   " sum ", [r2], #1\n"

/* soh_shrink_to_int8 of one or more fours. Compilers load each word by itself. */
SOH_NAKED
static void shrink_fours(SOH_UNUSED const soh_int32_t *sums, SOH_UNUSED const soh_scale_t *scales,
                         SOH_UNUSED int8_t *output, SOH_UNUSED const int8_t *end,
                         SOH_UNUSED int32_t zero_point) {
    __asm__(
        "ldr    r12, [sp]\n"
        "push   {r4-r11, lr}\n"
        "mov    lr, #0x80000000\n"
        "1:\n"
        "ldmia  r0!, {r4-r7}\n"
        "ldmia  r1!, {r8-r11}\n"
        SHRINK_TO_INT8("r4", "r8", "r9") SHRINK_TO_INT8("r5", "r10", "r11")
        "ldmia  r1!, {r8-r11}\n"
        SHRINK_TO_INT8("r6", "r8", "r9") SHRINK_TO_INT8("r7", "r10", "r11")
        "cmp    r2, r3\n"
        "bne    1b\n"
        "pop    {r4-r11, pc}\n");
}
// clang-format on
#endif

/* With one scale for all, the offset takes the weights' zero point out of the sums. */
SOH_NOINLINE void rescale(const dense_t *dense, const soh_scale_t *scales, int32_t total,
                          const soh_int32_t *sums, int8_t *output, const int8_t *end) {
    const int32_t zero = dense->output_zero;
    const bool per_channel = (dense->flags & PER_CHANNEL) != 0U;
    const int32_t offset = per_channel ? 0 : soh_multiply(total, -dense->weight_zero);
    if ((dense->flags & SHRINKS) == 0U) {
        do {
            const int32_t scaled = soh_rescale(soh_add(*sums++, offset), soh_stored_scale(scales));
            *output++ = (int8_t)SOH_SATURATE(soh_add(scaled, zero), 8);
            scales += per_channel;
        } while (output != end);
    } else if (per_channel) {
        do {
            *output++ = soh_shrink_to_int8(*sums++, soh_shrinker(soh_stored_scale(scales++)), zero);
        } while (output != end);
    } else {
        const soh_shrinker_t shrinker = soh_shrinker(soh_stored_scale(scales));
        SOH_UNROLLED
        do {
            *output++ = soh_shrink_to_int8(soh_add(*sums++, offset), shrinker, zero);
        } while (output != end);
    }
}

static void run_dense(const soh_entry_t *entry, const soh_memory_t *memory) {
    const dense_t *dense = (const dense_t *)entry;
    const soh_scale_t *all_scales =
        (const soh_scale_t *)soh_constant(memory->program, dense->scales);
    const uint8_t *all_weights = (const uint8_t *)soh_readable(memory, dense->weights);
    const uint32_t block_scales = (dense->flags & PER_CHANNEL) != 0U ? (uint32_t)BLOCK_COLUMNS : 0U;
    const uint32_t last_group_end = SOH_GROUP_ROWS * dense->groups;
    const bool padded = last_group_end >= entry->columns;
    soh_int32_t *sums =
        (soh_int32_t *)soh_writable(memory, dense->workspace + soh_vector_bytes(dense->depth));
    soh_vector_t vector;
    soh_vector_start(&vector, (soh_int16_t *)soh_writable(memory, dense->workspace), dense->depth,
                     dense->flags & BIASED);
    for (uint32_t row = 0; row < entry->rows; row++) {
        soh_widen(&vector, soh_input_row(memory, &entry->input, row), entry->input.column_step,
                  dense->input_zero);
        const uint8_t *weights = all_weights;
        const soh_scale_t *scales = all_scales;
        int8_t *output = soh_output_row(memory, entry, row);
        uint32_t left = entry->columns;
        for (;;) {
            const uint32_t count = smaller(left, BLOCK_COLUMNS);
            const uint32_t plain = padded ? 0U : count % SOH_GROUP_ROWS;
            if (count > plain) {
                weights = soh_dot(&vector, weights, sums, groups_for(count - plain));
            }
            if (plain > 0U) {
                dot_plain_rows(&vector, weights, sums + count - plain, plain);
            }
#if SOH_ARM_DSP
            if (dense->flags >= (PER_CHANNEL | SHRINKS) && count % 4U == 0U) {
                shrink_fours(sums, scales, output, output + count, dense->output_zero);
            } else
#endif
            {
                rescale(dense, scales, vector.total, sums, output, output + count);
            }
            left -= count;
            if (left == 0U) {
                break;
            }
            output += BLOCK_COLUMNS;
            scales += block_scales;
        }
    }
}

SOH_COLD static uint64_t check_pack(const soh_entry_t *entry, const soh_bounds_t *bounds) {
    const uint64_t bytes =
        (uint64_t)groups_for(entry->rows) * soh_group_bytes(entry->columns, false);
    const bool valid = soh_block_writable(bounds, entry->output.address, bytes) &&
                       soh_operand_readable(bounds, &entry->input, entry->rows, entry->columns);
    return valid ? bytes * SOH_WORK_PER_VALUE : 0U;
}

/* Padding rows keep whatever the scratch held: they cannot disturb the row that shares their
 * halfwords, and their sums are dropped. */
static void run_pack(const soh_entry_t *entry, const soh_memory_t *memory) {
    const int32_t pairs = (int32_t)entry->columns / 2, step = entry->input.column_step;
    const uint32_t group_bytes = soh_group_bytes(entry->columns, false);
    for (uint32_t row = 0; row < entry->rows; row++) {
        const int8_t *input = soh_input_row(memory, &entry->input, row);
        uint8_t *group = (uint8_t *)soh_writable(memory, entry->output.address +
                                                             row / SOH_GROUP_ROWS * group_bytes);
        const uint32_t place = row % SOH_GROUP_ROWS;
        const int32_t lane = (int32_t)place;
        const int32_t first = lane / 2 * 4 + lane % 2;
        const uint8_t offset = lane % 2 == 0 ? (uint8_t)SOH_EVEN_ROW_OFFSET : 0U;
        SOH_UNROLLED
        for (int32_t pair = 0; pair < pairs; pair++) {
            group[8 * pair + first] = (uint8_t)((uint8_t)input[2 * pair * step] + offset);
            group[8 * pair + first + 2] = (uint8_t)((uint8_t)input[(2 * pair + 1) * step] + offset);
        }
        if (entry->columns % 2U != 0U) {
            group[8 * pairs + lane] = (uint8_t)((uint8_t)input[2 * pairs * step] + offset);
        }
    }
}

const soh_kernel_t soh_dense_kernel = {check_dense, run_dense, sizeof(dense_t)};
const soh_kernel_t soh_pack_kernel = {check_pack, run_pack, sizeof(soh_entry_t)};
