/* Kernels that map each value by itself. */
#include "runtime/program.h"

/* Gathers a strided input, and applies a fused activation that saturation does not cover. */
typedef struct {
    soh_entry_t entry;
    int16_t low;
    int16_t high;
} copy_t;

typedef struct {
    soh_entry_t entry;
    uint32_t table; /* 256 results, indexed by the input's byte */
} lookup_t;

static void run_copy(const soh_entry_t *entry, const soh_memory_t *memory) {
    const copy_t *copy = (const copy_t *)entry;
    const int32_t low = copy->low, high = copy->high;
    const int32_t columns = (int32_t)entry->columns, step = entry->input.column_step;
    for (uint32_t row = 0; row < entry->rows; row++) {
        const int8_t *input = soh_input_row(memory, &entry->input, row);
        int8_t *output = soh_output_row(memory, entry, row);
        if (low == INT8_MIN && high == INT8_MAX) {
            for (int32_t i = 0; i < columns; i++) {
                output[i] = input[i * step];
            }
        } else {
            for (int32_t i = 0; i < columns; i++) {
                output[i] = (int8_t)soh_clamp(input[i * step], low, high);
            }
        }
    }
}

SOH_COLD static uint64_t check_lookup(const soh_entry_t *entry, const soh_bounds_t *bounds) {
    const bool valid = entry->input.column_step == 1 &&
                       soh_block_constant(bounds, ((const lookup_t *)entry)->table, 256);
    return valid ? soh_check_elementwise(entry, bounds) : 0U;
}

static void run_lookup(const soh_entry_t *entry, const soh_memory_t *memory) {
    const int8_t *table =
        (const int8_t *)soh_constant(memory->program, ((const lookup_t *)entry)->table);
    for (uint32_t row = 0; row < entry->rows; row++) {
        const int8_t *input = soh_input_row(memory, &entry->input, row);
        int8_t *output = soh_output_row(memory, entry, row);
        const int8_t *end = output + entry->columns;
#if SOH_ARM_DSP
        if (entry->columns % 4U == 0U) {
            uint32_t value;
            __asm__ volatile("1:\n"
                             ".rept 4\n"
                             "ldrb %[value], [%[from]], #1\n"
                             "ldrb %[value], [%[table], %[value]]\n"
                             "strb %[value], [%[to]], #1\n"
                             ".endr\n"
                             "cmp  %[to], %[end]\n"
                             "bne  1b"
                             : [from] "+&r"(input), [to] "+&r"(output), [value] "=&r"(value)
                             : [table] "r"(table), [end] "r"(end)
                             : "cc", "memory");
        }
#endif
        while (output != end) {
            *output++ = table[(uint8_t)*input++];
        }
    }
}

const soh_kernel_t soh_copy_kernel = {soh_check_elementwise, run_copy, sizeof(copy_t)};
const soh_kernel_t soh_lookup_kernel = {check_lookup, run_lookup, sizeof(lookup_t)};
