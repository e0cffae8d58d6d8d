/* lstm_units.c step for step, for cores with Helium. Each lane is a unit.
 *
 *   q0  the value in hand       q4      each unit's sums    r0        next numbers
 *   q3  one kept for later      q5      3, in 16 bits       r4 to r7  numbers
 *   r2  next cells              q6, q7  the cell's limits   r8, r9    the middle segment's fields
 *   r3  next outputs            r1      tanh's rounding     r10, r11  the cell's gain and shift
 *   r12 a half, in Q31 */
#include "runtime/lstm_units.h"

#if SOH_ARM_HELIUM

// clang-format off
/* soh_add_shrunk of q0, with no addend. */
#define SHRINK_LANES(result, multiplier, shift)                                                    \
    "vshr.s32     " result ", q0, #31\n"                                                           \
    "vqrdmlah.s32 " result ", q0, " multiplier "\n"                                                \
    "vrshl.s32    " result ", " shift "\n"

#define GATE_TRIPLES(input_sums, recurrent_sums)                                                   \
    "ldmia        r0!, {r4-r7}\n"                                                                  \
    "vldrw.32     q0, " input_sums "\n"                                                            \
    SHRINK_LANES("q1", "r4", "r5")                                                                 \
    "vldrw.32     q0, " recurrent_sums "\n"                                                        \
    SHRINK_LANES("q2", "r6", "r7")                                                                 \
    "vqmovnb.s32  q1, q1\n"                                                                        \
    "vqmovnb.s32  q2, q2\n"                                                                        \
    "vqadd.s16    q1, q1, q2\n"                                                                    \
    "vmullb.s16   q0, q1, q5\n"

#define LINE_LANES                                                                                 \
    "vshr.s32     q1, q0, #9\n"                                                                    \
    "vshl.i32     q1, q1, #3\n"                                                                    \
    "vldrw.u32    q2, [r9, q1]\n"                                                                  \
    "vmul.i32     q0, q0, q2\n"                                                                    \
    "vldrw.u32    q2, [r8, q1]\n"                                                                  \
    "vadd.i32     q0, q0, q2\n"

#define SIGMOID_LANES(result)                                                                      \
    LINE_LANES                                                                                     \
    "vshr.s32     " result ", q0, #10\n"

#define TANH_LANES(result)                                                                         \
    "vqshl.s32    q0, q0, #15\n"                                                                   \
    "vshr.s32     q0, q0, #14\n"                                                                   \
    LINE_LANES                                                                                     \
    "vadd.i32     q0, q0, r1\n"                                                                    \
    "vshr.s32     " result ", q0, #9\n"

SOH_NAKED
void soh_update_units(SOH_UNUSED const soh_unit_numbers_t *numbers,
                      SOH_UNUSED const soh_int32_t *sums, SOH_UNUSED soh_int16_t *cells,
                      SOH_UNUSED int8_t *output) {
    __asm__(
        "push         {r4-r11, lr}\n"
        "vpush        {d8-d15}\n"
        "sub          r4, r1, #64\n"            /* four units back, for the first load to undo */
        "lsr          r4, r4, #1\n"
        "vidup.u32    q4, r4, #8\n"
        "vshl.i32     q4, q4, #1\n"
        "vmov.i16     q5, #3\n"
        "ldr          r8, [r0], #4\n"
        "add          r9, r8, #4\n"
        "add          r4, r0, #60\n"            /* cell_low */
        "ldmia        r4, {r4, r5, r10, r11, r12}\n"
        "vdup.32      q6, r4\n"
        "vadd.i32     q7, q6, r5\n"
        "rsb          r11, r12, #0\n"
        "mov          r12, #0x40000000\n"
        "mvn          r1, #0x1000000\n"
        "sub          r1, r1, #255\n"
        "ldr          r4, [r0, #108]\n"         /* output_end */
        "sub          r4, r4, r3\n"
        "dlstp.32     lr, r4\n"                 /* which turns off the lanes past the last unit */

        "1:\n"
        GATE_TRIPLES("[q4, #64]!", "[q4, #256]") SIGMOID_LANES("q3")    /* the input gate */
        GATE_TRIPLES("[q4, #4]", "[q4, #260]") TANH_LANES("q0")         /* the cell gate */
        "ldmia        r0!, {r4, r5}\n"
        "vmul.i32     q0, q0, q3\n"
        SHRINK_LANES("q3", "r4", "r5")
        "vqmovnb.s32  q3, q3\n"
        "vmovlb.s16   q3, q3\n"

        GATE_TRIPLES("[q4, #8]", "[q4, #264]") SIGMOID_LANES("q0")      /* the forget gate */
        "vldrh.s32    q1, [r2]\n"
        "vmul.i32     q0, q0, q1\n"
        "vshr.s32     q1, q1, #31\n"
        "vqrdmlah.s32 q1, q0, r12\n"
        "vrshr.s32    q1, q1, #14\n"
        "vadd.i32     q0, q1, q3\n"
        "vmax.s32     q0, q0, q6\n"
        "vmin.s32     q0, q0, q7\n"
        "vstrh.32     q0, [r2], #8\n"
        "vmul.i32     q0, q0, r10\n"
        "vrshl.s32    q0, r11\n"
        TANH_LANES("q3")

        "add          r0, r0, #24\n"
        GATE_TRIPLES("[q4, #12]", "[q4, #268]") SIGMOID_LANES("q0")     /* the output gate */
        "ldmia        r0, {r4-r6}\n"
        "sub          r0, r0, #96\n"
        "vmul.i32     q0, q0, q3\n"
        SHRINK_LANES("q1", "r4", "r5")
        "vadd.i32     q1, q1, r6\n"
        "vqshl.s32    q1, q1, #24\n"
        "vshr.s32     q1, q1, #24\n"
        "vstrb.32     q1, [r3], #4\n"
        "letp         lr, 1b\n"
        "vpop         {d8-d15}\n"
        "pop          {r4-r11, pc}\n");
}
// clang-format on

#endif
