/* Kernels that combine two tensors value by value.
 *
 * Each has short loops for the usual layouts, where the input is contiguous and the other operand
 * is too, or is one value for the whole row. Anything else goes through the general loop. */
#include "runtime/program.h"

typedef struct {
    soh_entry_t entry;
    soh_operand_t other;
} binary_t;

typedef struct {
    binary_t binary;
    int8_t input_zero;
    int8_t other_zero;
    int8_t output_zero;
    int8_t other_sign; /* -1 subtracts */
    soh_scale_t output_scale;
} product_t;

/* Sums and differences first bring both operands to a common, finer step. */
typedef struct {
    product_t product;
    soh_scale_t input_scale;
    soh_scale_t other_scale;
} aligned_t;

/* An ADD or SUB for which the compiler has found one sum and shift that gives the reference's
 * three rescalings on every pair of values. */
typedef struct {
    binary_t binary;
    int32_t input_weight;
    int32_t other_weight;
    int32_t start;
    uint32_t shift;
} weighted_sum_t;

#define ADD_HEADROOM (1 << 20)
#define DIFFERENCE_HEADROOM (1 << 7)

typedef struct {
    const int8_t *input;
    const int8_t *other;
    int8_t *output;
    const int8_t *output_end;
} row_t;

SOH_INLINE row_t row_of(const soh_entry_t *entry, const soh_memory_t *memory, uint32_t index) {
    int8_t *output = soh_output_row(memory, entry, index);
    const row_t row = {soh_input_row(memory, &entry->input, index),
                       soh_input_row(memory, &((const binary_t *)entry)->other, index), output,
                       output + entry->columns};
    return row;
}

static bool has_usual_layout(const binary_t *binary) {
    return binary->entry.input.column_step == 1 && (uint32_t)binary->other.column_step <= 1U;
}

SOH_COLD static uint64_t check_binary(const soh_entry_t *entry, const soh_bounds_t *bounds) {
    const soh_operand_t *other = &((const binary_t *)entry)->other;
    const bool valid = soh_operand_readable(bounds, other, entry->rows, entry->columns);
    return valid ? soh_check_elementwise(entry, bounds) : 0U;
}

SOH_COLD static uint64_t check_product(const soh_entry_t *entry, const soh_bounds_t *bounds) {
    const bool valid = soh_scale_valid(((const product_t *)entry)->output_scale);
    return valid ? check_binary(entry, bounds) : 0U;
}

SOH_COLD static uint64_t check_aligned(const soh_entry_t *entry, const soh_bounds_t *bounds) {
    const aligned_t *aligned = (const aligned_t *)entry;
    const bool valid =
        soh_scale_valid(aligned->input_scale) && soh_scale_valid(aligned->other_scale);
    return valid ? check_product(entry, bounds) : 0U;
}

SOH_COLD static uint64_t check_weighted_sum(const soh_entry_t *entry, const soh_bounds_t *bounds) {
    const weighted_sum_t *sum = (const weighted_sum_t *)entry;
    return sum->shift < 32U && has_usual_layout(&sum->binary) ? check_binary(entry, bounds) : 0U;
}

/* The general loop. With no headroom it multiplies. */
SOH_NOINLINE void combine(const soh_entry_t *entry, const soh_memory_t *memory, int32_t headroom) {
    const product_t *product = (const product_t *)entry;
    const int32_t input_step = entry->input.column_step;
    const int32_t other_step = product->binary.other.column_step;
    for (uint32_t index = 0; index < entry->rows; index++) {
        const row_t row = row_of(entry, memory, index);
        for (int32_t i = 0; i < (int32_t)entry->columns; i++) {
            const int32_t x = row.input[i * input_step] - product->input_zero;
            const int32_t y = row.other[i * other_step] - product->other_zero;
            int32_t result = x * y;
            if (headroom != 0) {
                const aligned_t *aligned = (const aligned_t *)entry;
                const int32_t u = soh_rescale(x * headroom, aligned->input_scale);
                const int32_t v = soh_rescale(y * headroom, aligned->other_scale);
                result = soh_add(u, soh_multiply(v, product->other_sign));
                result = headroom == DIFFERENCE_HEADROOM ? soh_multiply(result, result) : result;
            }
            result = soh_add(soh_rescale(result, product->output_scale), product->output_zero);
            row.output[i] = (int8_t)SOH_SATURATE(result, 8);
        }
    }
}

static void run_add(const soh_entry_t *entry, const soh_memory_t *memory) {
    combine(entry, memory, ADD_HEADROOM);
}

static void run_weighted_sum(const soh_entry_t *entry, const soh_memory_t *memory) {
    const weighted_sum_t *sum = (const weighted_sum_t *)entry;
    const int32_t input_weight = sum->input_weight, other_weight = sum->other_weight;
    const uint32_t shift = sum->shift;
    for (uint32_t index = 0; index < entry->rows; index++) {
        row_t row = row_of(entry, memory, index);
        int32_t start = sum->start;
        if (sum->binary.other.column_step == 0) {
            start = soh_add_product(start, *row.other, other_weight);
            SOH_UNROLLED
            do {
                const int32_t total = soh_add_product(start, *row.input++, input_weight);
                *row.output++ = (int8_t)SOH_SATURATE(total >> shift, 8);
            } while (row.output != row.output_end);
        } else {
            SOH_UNROLLED
            do {
                int32_t total = soh_add_product(start, *row.input++, input_weight);
                total = soh_add_product(total, *row.other++, other_weight);
                *row.output++ = (int8_t)SOH_SATURATE(total >> shift, 8);
            } while (row.output != row.output_end);
        }
    }
}

static void run_multiply(const soh_entry_t *entry, const soh_memory_t *memory) {
    const product_t *product = (const product_t *)entry;
    const soh_scale_t scale = product->output_scale;
    if (scale.shift < 0 || !has_usual_layout(&product->binary)) {
        combine(entry, memory, 0);
        return;
    }
    const int32_t input_zero = product->input_zero, other_zero = product->other_zero;
    const soh_shrinker_t shrinker = soh_shrinker(scale);
    const int32_t output_zero = product->output_zero;
    for (uint32_t index = 0; index < entry->rows; index++) {
        row_t row = row_of(entry, memory, index);
        if (product->binary.other.column_step == 0) {
            const int32_t y = *row.other - other_zero, start = -input_zero * y;
            SOH_UNROLLED
            do {
                *row.output++ =
                    soh_shrink_product_to_int8(start + *row.input++ * y, shrinker, output_zero);
            } while (row.output != row.output_end);
        } else {
            SOH_UNROLLED
            do {
                const int32_t x = *row.input++ - input_zero, y = *row.other++ - other_zero;
                *row.output++ = soh_shrink_product_to_int8(x * y, shrinker, output_zero);
            } while (row.output != row.output_end);
        }
    }
}

/* The short loop is a variance's: the other operand is a row's mean and has the finer scale, so the
 * input is scaled by exactly a half. */
static void run_squared_difference(const soh_entry_t *entry, const soh_memory_t *memory) {
    const aligned_t *aligned = (const aligned_t *)entry;
    const product_t *product = &aligned->product;
    const soh_scale_t scale = product->output_scale;
    const bool halved =
        aligned->input_scale.fraction_q32 == INT32_MIN && aligned->input_scale.shift == -1;
    if (!halved || scale.shift < 0 || entry->input.column_step != 1 ||
        product->binary.other.column_step != 0) {
        combine(entry, memory, DIFFERENCE_HEADROOM);
        return;
    }
    const soh_shrinker_t shrinker = soh_shrinker(scale);
    const int32_t output_zero = product->output_zero;
    for (uint32_t index = 0; index < entry->rows; index++) {
        row_t row = row_of(entry, memory, index);
        const int32_t mean = soh_rescale((*row.other - product->other_zero) * DIFFERENCE_HEADROOM,
                                         aligned->other_scale);
        const int32_t centre = soh_add(mean, product->input_zero * (DIFFERENCE_HEADROOM / 2));
        SOH_UNROLLED
        do {
            const int32_t distance = soh_subtract(centre, *row.input++ * (DIFFERENCE_HEADROOM / 2));
            *row.output++ =
                soh_shrink_to_int8(soh_multiply(distance, distance), shrinker, output_zero);
        } while (row.output != row.output_end);
    }
}

const soh_kernel_t soh_add_kernel = {check_aligned, run_add, sizeof(aligned_t)};
const soh_kernel_t soh_weighted_sum_kernel = {check_weighted_sum, run_weighted_sum,
                                              sizeof(weighted_sum_t)};
const soh_kernel_t soh_multiply_kernel = {check_product, run_multiply, sizeof(product_t)};
const soh_kernel_t soh_squared_difference_kernel = {check_aligned, run_squared_difference,
                                                    sizeof(aligned_t)};
