/* One time step of a block of LSTM units, from their gates' sums to their cells and outputs. */
#ifndef SOH_LSTM_UNITS_H
#define SOH_LSTM_UNITS_H

#include "runtime/rounding.h"
#include "runtime/sigmoid.h"

/* A unit's gates are the four rows of one group of weights, in the order of soh_unit_numbers_t. */
#define SOH_GATES 4U
#define SOH_BLOCK_UNITS 16U

/* The sums over the last output lie this many places after those over the input. */
#define SOH_RECURRENT_SUMS (SOH_GATES * SOH_BLOCK_UNITS)

/* Adding this, less two for a negative cell, does both roundings of a scale of 2^-15. */
#define SOH_FORGET_ROUNDING 16385

/* tanh(x) is 2 * sigmoid(2x) - 1: this takes out the 1, and half of the sigmoid's rounding. */
#define SOH_TANH_ROUNDING (-(1 << 24) - 256)

/* Times a 16-bit argument, over 2^16, it gives the position times 2^11, less one if negative. That
 * takes one off a negative product with the slope, which is how the reference rounds. Only tanh
 * reaches flat segments, and there the one changes nothing. The low half also serves as a 2. */
#define SOH_POSITION_GAIN 0x18000002

#if SOH_ARM_THUMB1
/* A scale in the form that needs no long multiply; lstm_units_thumb1.c explains it. */
typedef struct {
    int32_t limbs[3];
    uint32_t limit;
    int32_t rounding;
    int32_t shift;
} soh_gate_scale_t;

soh_gate_scale_t soh_gate_scale(soh_scale_t scale);
#elif SOH_ARM_HELIUM
typedef soh_shrinker_t soh_gate_scale_t;

/* The whole multiplier in Q31, and a shift to the left. */
SOH_INLINE soh_gate_scale_t soh_gate_scale(soh_scale_t scale) {
    const uint32_t multiplier_q31 = (uint32_t)scale.fraction_q32 >> 1;
    const soh_gate_scale_t lanes = {(int32_t)multiplier_q31, -1 - scale.shift};
    return lanes;
}
#else
typedef soh_shrinker_t soh_gate_scale_t;

SOH_INLINE soh_gate_scale_t soh_gate_scale(soh_scale_t scale) {
    return soh_shrinker(scale);
}
#endif

/* For the two products of gates. */
SOH_INLINE soh_shrinker_t soh_product_scale(soh_scale_t scale) {
#if SOH_ARM_HELIUM
    return soh_gate_scale(scale);
#else
    return soh_shrinker(scale);
#endif
}

typedef struct {
    soh_gate_scale_t input;
    soh_gate_scale_t recurrent;
} soh_gate_t;

/* The assembly loads these in turn, so their order is fixed. */
typedef struct {
#if SOH_ARM_DSP_ALONE
    int32_t position_gain;
#endif
    const soh_segment_t *middle_segment;
#if SOH_ARM_DSP_ALONE
    int32_t zero;
#endif
    soh_gate_t input_gate;
    soh_gate_t cell_gate;
#if SOH_ARM_DSP_ALONE
    int32_t fresh_rounding; /* SOH_TANH_ROUNDING */
#endif
    soh_shrinker_t update;
    soh_gate_t forget_gate;
    int32_t forget_rounding;
#if SOH_ARM_DSP_ALONE
    uint32_t cell_limits;  /* the span in the high half, and minus the lowest cell in the low */
    int32_t cell_gain_q16; /* takes a cell to three times its value in Q12 */
    int32_t cell_tanh_rounding;
#else
    int32_t cell_low;
    int32_t cell_span;
    int32_t cell_gain; /* with the next two, takes a cell to three times its value in Q12 */
    int32_t cell_rounding;
    int32_t cell_shift;
#endif
    soh_gate_t output_gate;
#if SOH_ARM_DSP_ALONE
    const soh_gate_t *first_gate;
#endif
    soh_shrinker_t output;
    int32_t output_zero;
    const int8_t *output_end; /* of the block in hand */
} soh_unit_numbers_t;

/* Applies a scale that does not shrink, times four, to one gate's sums of one or more units. */
SOH_INLINE void soh_grow_gate(soh_int32_t *sums, soh_scale_t scale, uint32_t units) {
#if SOH_ARM_HELIUM
    const uint32_t multiplier_q31 = (uint32_t)scale.fraction_q32 >> 1;
    uint32_t half_address = ((uint32_t)(uintptr_t)sums - 64U) / 2U; /* the first load undoes it */
    __asm__ volatile(
        "vidup.u32    q1, %[start], #8\n"
        "vshl.i32     q1, q1, #1\n"
        "dlstp.32     lr, %[units]\n"
        "1:\n"
        "vldrw.32     q0, [q1, #64]!\n"
        "vshl.u32     q0, %[bits]\n"
        "vqrdmulh.s32 q0, q0, %[multiplier]\n"
        "vqshl.s32    q0, q0, #16\n"
        "vshr.s32     q0, q0, #16\n"
        "vshl.i32     q0, q0, #2\n"
        "vstrw.32     q0, [q1]\n"
        "letp         lr, 1b\n"
        : [start] "+&Te"(half_address)
        : [units] "r"(units), [bits] "r"(~scale.shift), [multiplier] "r"(multiplier_q31)
        : "q0", "q1", "lr", "memory");
#else
    for (uint32_t at = 0; at < SOH_GATES * units; at += SOH_GATES) {
        sums[at] = 4 * SOH_SATURATE(soh_grow(sums[at], scale), 16);
    }
#endif
}

/* For one or more units, up to numbers->output_end. */
void soh_update_units(const soh_unit_numbers_t *numbers, const soh_int32_t *sums,
                      soh_int16_t *cells, int8_t *output);

#endif
