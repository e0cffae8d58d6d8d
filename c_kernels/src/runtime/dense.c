/* Multiplies each row of the input by a matrix, and packs a matrix that is only known at run time.
 */
#include "runtime/dot.h"
#include "runtime/program.h"
#include "runtime/rescale.h"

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

/* sum + the row's product with the values. */
SOH_INLINE int32_t add_plain_row(int32_t sum, const soh_vector_t *vector, const int8_t *weight) {
    const soh_int16_t *value = vector->values;
    const soh_int16_t *end = &value[vector->depth];
#if SOH_ARM_DSP && defined(__ARM_FEATURE_UNALIGNED)
    __asm__("b      2f\n"
            "1:\n"
            "ldr    r12, [%[weight]], #4\n"
            "ldmia  %[value]!, {r4, r5}\n"
            "sxtb16 lr, r12\n"
            "sxtb16 r12, r12, ror #8\n"
            "smlabb %[sum], lr, r4, %[sum]\n"
            "smlabt %[sum], r12, r4, %[sum]\n"
            "smlatb %[sum], lr, r5, %[sum]\n"
            "smlatt %[sum], r12, r5, %[sum]\n"
            "2:\n"
            "cmp    %[value], %[fours_end]\n"
            "bne    1b"
            : [sum] "+&r"(sum), [weight] "+&r"(weight), [value] "+&r"(value)
            : [fours_end] "r"(&value[vector->depth & ~3U])
            : "r4", "r5", "r12", "lr", "cc", "memory");
#endif
    while (value != end) {
        sum = soh_add(sum, *weight++ * *value++);
    }
    return sum;
}

SOH_NOINLINE void dot_plain_rows(const soh_vector_t *vector, const uint8_t *weights,
                                 soh_int32_t *sums, uint32_t rows) {
    const soh_int32_t *biases = (const soh_int32_t *)(const void *)weights;
    const int8_t *first = (const int8_t *)weights + (vector->biased ? 4U * rows : 0U);
    uint32_t row = 0;
    do {
        const int32_t bias = vector->biased ? soh_le32_signed(biases[row]) : 0;
        sums[row] = add_plain_row(bias, vector, &first[row * vector->depth]);
        row++;
    } while (row < rows);
}

static void run_dense(const soh_entry_t *entry, const soh_memory_t *memory) {
    const dense_t *dense = (const dense_t *)entry;
    const bool per_channel = (dense->flags & PER_CHANNEL) != 0U;
    const int32_t offset_per_total = per_channel ? 0 : -dense->weight_zero;
    const bool padded = SOH_GROUP_ROWS * dense->groups >= entry->columns;
    soh_int32_t *sums =
        (soh_int32_t *)soh_writable(memory, dense->workspace + soh_vector_bytes(dense->depth));
    soh_rescaler_t rescaler = {NULL, dense->output_zero, 0, per_channel,
                               (dense->flags & SHRINKS) != 0U};
    soh_vector_t vector;
    soh_vector_start(&vector, (soh_int16_t *)soh_writable(memory, dense->workspace), dense->depth,
                     dense->flags & BIASED);
    for (uint32_t row = 0; row < entry->rows; row++) {
        soh_widen(&vector, soh_input_row(memory, &entry->input, row), entry->input.column_step,
                  dense->input_zero);
        rescaler.scales = (const soh_scale_t *)soh_constant(memory->program, dense->scales);
        rescaler.offset = soh_multiply(vector.total, offset_per_total);
        const uint8_t *weights = (const uint8_t *)soh_readable(memory, dense->weights);
        int8_t *output = soh_output_row(memory, entry, row);
        uint32_t left = entry->columns;
        do {
            const uint32_t count = smaller(left, BLOCK_COLUMNS);
            const uint32_t plain = padded ? 0U : count % SOH_GROUP_ROWS;
            if (count > plain) {
                weights = soh_dot(&vector, weights, sums, groups_for(count - plain));
            }
            if (plain > 0U) {
                dot_plain_rows(&vector, weights, sums + count - plain, plain);
            }
            soh_rescale_sums(&rescaler, sums, output, count);
            output = &output[count];
            left -= count;
        } while (left > 0U);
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
