/* UNIDIRECTIONAL_SEQUENCE_LSTM from a reset state. Rows are time steps and columns are units. */
#include "runtime/dot.h"
#include "runtime/lstm_units.h"
#include "runtime/program.h"

/* Each gate has a scale for its sum over the input, and then one for that over the last output. */
#define GATE_SCALES (2U * SOH_GATES)

typedef struct {
    soh_entry_t entry; /* an output row step of 0 keeps only the last step */
    uint32_t features;
    uint32_t input_weights; /* with the biases */
    uint32_t recurrent_weights;
    uint32_t workspace; /* the widened input and output, the cells, and two blocks of sums */
    soh_scale_t gate_scales[GATE_SCALES];
    soh_scale_t update_scale; /* both shrink */
    soh_scale_t output_scale;
    int16_t cell_low;
    int16_t cell_high;
    uint8_t cell_left_shift; /* with the next, brings a cell to Q12 */
    uint8_t cell_right_shift;
    int8_t input_zero;
    int8_t output_zero;
} lstm_t;

static uint32_t block_units(uint32_t units_left) {
    return units_left < SOH_BLOCK_UNITS ? units_left : SOH_BLOCK_UNITS;
}

SOH_COLD static bool numbers_valid(const lstm_t *lstm) {
    for (uint32_t i = 0; i < GATE_SCALES; i++) {
        const soh_scale_t scale = lstm->gate_scales[i];
        if (!soh_scale_valid(scale) || scale.fraction_q32 % 2 != 0) { /* it has 31 bits */
            return false;
        }
    }
    return (uint32_t)lstm->update_scale.shift < 32U && (uint32_t)lstm->output_scale.shift < 32U &&
           lstm->cell_low <= 0 && lstm->cell_high >= 0 && lstm->cell_left_shift <= 12U &&
           lstm->cell_right_shift <= 16U && soh_extent_valid(lstm->features);
}

SOH_COLD static uint64_t check_lstm(const soh_entry_t *entry, const soh_bounds_t *bounds) {
    const lstm_t *lstm = (const lstm_t *)entry;
    const uint32_t units = entry->columns;
    const uint64_t input_bytes = (uint64_t)units * soh_group_bytes(lstm->features, true);
    const uint64_t recurrent_bytes = (uint64_t)units * soh_group_bytes(units, false);
    const uint32_t workspace_bytes = soh_vector_bytes(lstm->features) +
                                     2U * soh_vector_bytes(units) +
                                     4U * (SOH_RECURRENT_SUMS + SOH_GATES * block_units(units));
    const bool valid = numbers_valid(lstm) && soh_output_writable(bounds, entry, units) &&
                       soh_operand_readable(bounds, &entry->input, entry->rows, lstm->features) &&
                       soh_block_constant(bounds, lstm->input_weights, input_bytes) &&
                       soh_block_constant(bounds, lstm->recurrent_weights, recurrent_bytes) &&
                       soh_block_writable(bounds, lstm->workspace, workspace_bytes);
    const uint64_t step_work =
        input_bytes + recurrent_bytes + (uint64_t)units * SOH_GATES * SOH_WORK_PER_VALUE;
    return valid ? entry->rows * step_work : 0U;
}

/* A scale that does not shrink is left to grow_sums. */
static soh_gate_scale_t gate_scale(soh_scale_t scale) {
    const soh_scale_t quarter = {INT32_MIN, 0};
    return soh_gate_scale(scale.shift < 0 ? quarter : scale);
}

/* Returns true if the sums need grow_sums. */
SOH_NOINLINE bool prepare(const lstm_t *lstm, soh_unit_numbers_t *numbers) {
    soh_gate_t *const gates[SOH_GATES] = {&numbers->input_gate, &numbers->cell_gate,
                                          &numbers->forget_gate, &numbers->output_gate};
    bool grows = false;
    for (uint32_t gate = 0; gate < SOH_GATES; gate++) {
        const soh_scale_t *scales = &lstm->gate_scales[2U * gate];
        gates[gate]->input = gate_scale(scales[0]);
        gates[gate]->recurrent = gate_scale(scales[1]);
        grows = grows || scales[0].shift < 0 || scales[1].shift < 0;
    }
    numbers->middle_segment = &soh_sigmoid_segments[SOH_SIGMOID_SEGMENTS / 2];
    numbers->update = soh_product_scale(lstm->update_scale);
    numbers->forget_rounding = SOH_FORGET_ROUNDING;
#if SOH_ARM_DSP_ALONE
    numbers->fresh_rounding = SOH_TANH_ROUNDING;
    numbers->cell_limits =
        ((uint32_t)lstm->cell_high - (uint32_t)lstm->cell_low) << 16 | (uint32_t)-lstm->cell_low;
    numbers->cell_gain_q16 = 3 << (16 + lstm->cell_left_shift - lstm->cell_right_shift);
    numbers->cell_tanh_rounding = SOH_TANH_ROUNDING;
    numbers->first_gate = &numbers->input_gate;
    numbers->position_gain = SOH_POSITION_GAIN;
    numbers->zero = 0;
#else
    numbers->cell_low = lstm->cell_low;
    numbers->cell_span = lstm->cell_high - lstm->cell_low;
    numbers->cell_gain = 3 << lstm->cell_left_shift;
    numbers->cell_rounding = (1 << lstm->cell_right_shift) >> 1;
    numbers->cell_shift = lstm->cell_right_shift;
#endif
    numbers->output = soh_product_scale(lstm->output_scale);
    numbers->output_zero = lstm->output_zero;
    return grows;
}

/* Applies the scales that do not shrink. The loop over units takes out the factor of four. */
SOH_NOINLINE void grow_sums(const lstm_t *lstm, soh_int32_t *sums, uint32_t units) {
    for (uint32_t i = 0; i < GATE_SCALES; i++) {
        const soh_scale_t scale = lstm->gate_scales[i];
        soh_int32_t *gate_sums = sums + i % 2U * SOH_RECURRENT_SUMS + i / 2U;
        if (scale.shift < 0) {
            soh_grow_gate(gate_sums, scale, units);
        }
    }
}

static void clear(soh_int32_t *words, uint32_t count) {
    for (uint32_t i = 0; i < count; i++) {
        words[i] = 0;
    }
}

static void run_lstm(const soh_entry_t *entry, const soh_memory_t *memory) {
    const lstm_t *lstm = (const lstm_t *)entry;
    const uint32_t units = entry->columns;
    soh_vector_t input, hidden;
    soh_vector_start(&input, (soh_int16_t *)soh_writable(memory, lstm->workspace), lstm->features,
                     true);
    soh_vector_start(&hidden, input.values + soh_vector_bytes(lstm->features) / 2U, units, false);
    soh_int16_t *cells = hidden.values + soh_vector_bytes(units) / 2U;
    soh_int32_t *sums = (soh_int32_t *)(void *)(cells + soh_vector_bytes(units) / 2U);
    soh_int32_t *recurrent_sums = sums + SOH_RECURRENT_SUMS;
    soh_unit_numbers_t numbers;
    const bool grows = prepare(lstm, &numbers);

    /* The state starts at zero, so the first step needs no recurrent product. */
    clear((soh_int32_t *)(void *)cells, soh_vector_bytes(units) / 4U);
    clear(recurrent_sums, SOH_GATES * block_units(units));
    for (uint32_t step = 0; step < entry->rows; step++) {
        soh_widen(&input, soh_input_row(memory, &entry->input, step), entry->input.column_step,
                  lstm->input_zero);
        if (step > 0U) {
            soh_widen(&hidden, soh_output_row(memory, entry, step - 1U), 1, lstm->output_zero);
        }
        const uint8_t *input_weights =
            (const uint8_t *)soh_constant(memory->program, lstm->input_weights);
        const uint8_t *recurrent_weights =
            (const uint8_t *)soh_constant(memory->program, lstm->recurrent_weights);
        int8_t *output = soh_output_row(memory, entry, step);
        soh_int16_t *cell = cells;
        uint32_t left = units;
        do {
            const uint32_t count = block_units(left);
            input_weights = soh_dot(&input, input_weights, sums, count);
            if (step > 0U) {
                recurrent_weights = soh_dot(&hidden, recurrent_weights, recurrent_sums, count);
            }
            if (grows) {
                grow_sums(lstm, sums, count);
            }
            numbers.output_end = output + count;
            soh_update_units(&numbers, sums, cell, output);
            cell = &cell[count];
            output = &output[count];
            left -= count;
        } while (left > 0U);
    }
}

const soh_kernel_t soh_lstm_kernel = {check_lstm, run_lstm, sizeof(lstm_t)};
