/* lstm_units.c step for step, for cores with the DSP instructions. Compilers interleave the four
 * gates and then spill, which costs a quarter more.
 *
 *   r0  next numbers    r4 to r7  numbers; r4 is then the value in hand    r12  middle of the table
 *   r1  next sums       r8, r9    sums, loaded for two gates at once       r2   position_gain
 *   r3  next output     r10       a value kept for later                   lr   zero
 *   r11 next cell */
#include "runtime/lstm_units.h"

#if SOH_ARM_DSP_ALONE

// clang-format off
/* soh_add_shrunk, whose result replaces the fraction. */
#define SHRINK(value, fraction, divider, addend)                                                   \
    "smmlar " fraction ", " value ", " fraction ", " value "\n"                                    \
    "add    " fraction ", " fraction ", " fraction ", asr #31\n"                                   \
    "smmlsr " fraction ", " fraction ", " divider ", " addend "\n"

#define POSITION                                                                                   \
    "ssat   r4, #16, r4\n"                                                                         \
    "ssat   r6, #16, r6\n"                                                                         \
    "qadd16 r4, r4, r6\n"                                                                          \
    "smulwb r4, r2, r4\n"

#define FIRST_OF_TWO_GATES                                                                         \
    "ldrd   r8, r9, [r1], #8\n"                                                                    \
    "ldmia  r0!, {r4-r7}\n"                                                                        \
    SHRINK("r8", "r4", "r5", "lr")                                                                 \
    "ldrd   r5, r8, [r1, #248]\n"                                                                  \
    SHRINK("r5", "r6", "r7", "lr")                                                                 \
    POSITION

#define SECOND_OF_TWO_GATES                                                                        \
    "ldmia  r0!, {r4-r7}\n"                                                                        \
    SHRINK("r9", "r4", "r5", "lr")                                                                 \
    SHRINK("r8", "r6", "r7", "lr")                                                                 \
    POSITION

/* Leaves the line's value in Q16, in the low half of the result. */
#define LINE(result, rounding)                                                                     \
    "asrs   r5, r4, #20\n"                                                                         \
    "ldr    r5, [r12, r5, lsl #2]\n"                                                               \
    "smlawt r4, r4, r5, " rounding "\n"                                                            \
    "add    " result ", r5, r4, asr #9\n"

#define SIGMOID(result)                                                                            \
    LINE("r4", "lr")                                                                               \
    "ubfx   " result ", r4, #1, #15\n"

SOH_NAKED
void soh_update_units(SOH_UNUSED const soh_unit_numbers_t *numbers,
                      SOH_UNUSED const soh_int32_t *sums, SOH_UNUSED soh_int16_t *cells,
                      SOH_UNUSED int8_t *output) {
    __asm__(
        "push   {r4-r11, lr}\n"
        "mov    r11, r2\n"
        "ldmia  r0!, {r2, r12, lr}\n"

        "1:\n"
        FIRST_OF_TWO_GATES SIGMOID("r10")   /* the input gate */
        SECOND_OF_TWO_GATES                 /* the cell gate */
        "ldmia  r0!, {r6-r8}\n"
        "ssat   r4, #29, r4, lsl #1\n"
        LINE("r4", "r6")
        "smulbb r4, r4, r10\n"
        SHRINK("r4", "r7", "r8", "lr")
        "ssat   r10, #16, r7\n"

        FIRST_OF_TWO_GATES SIGMOID("r4")    /* the forget gate */
        "ldmia  r0!, {r6, r7}\n"
        "ldrsh  r5, [r11]\n"
        "smlabb r4, r4, r5, r6\n"
        "smlatb r4, r5, r2, r4\n"
        "add    r4, r10, r4, asr #15\n"
        "uxtah  r5, r4, r7\n"
        "cmp    r5, r7, lsr #16\n"
        "bhi    3f\n"
        "2:\n"
        "ldmia  r0!, {r6, r7}\n"
        "strh   r4, [r11], #2\n"
        "lsls   r4, r4, #16\n"
        "smmulr r4, r4, r6\n"
        "ssat   r4, #17, r4\n"
        "asrs   r5, r4, #31\n"
        "add    r4, r5, r4, lsl #12\n"
        LINE("r10", "r7")

        SECOND_OF_TWO_GATES SIGMOID("r4")   /* the output gate */
        "ldmia  r0, {r0, r5-r8}\n"
        "smulbb r4, r4, r10\n"
        SHRINK("r4", "r5", "r6", "r7")
        "ssat   r5, #8, r5\n"
        "strb   r5, [r3], #1\n"
        "cmp    r3, r8\n"
        "bne    1b\n"
        "pop    {r4-r11, pc}\n"

        "3:\n"                              /* the cell is clipped */
        "lsrs   r4, r7, #16\n"
        "bic    r4, r4, r5, asr #31\n"
        "subs   r4, r4, r7\n"
        "sxth   r4, r4\n"
        "b      2b\n");
}
// clang-format on

#endif
