/* lstm_units.c step for step, for the Cortex-M0, where a long multiply takes 17 instructions.
 *
 * A gate's sum seldom needs more than 21 bits. The scale's 31 bits are then cut into limbs of 12,
 * 12 and 7, whose products with the sum fit in a word, and the exact product takes 7 instructions.
 * A sum beyond the scale's limit takes the long way, and only then can it saturate.
 *
 *   r0  next numbers    r2  the value in hand    r8  middle of the table    r10  next cell
 *   r1  next sum        r3 to r7  temporaries    r9  a value kept for later r11  next output
 *   r12 SOH_TANH_ROUNDING */
#include "runtime/lstm_units.h"

#if SOH_ARM_THUMB1

#define LARGEST_SHORT_SUM 1000000U
#define LARGEST_SHORT_SHIFT 20

/* From -2048 to 2047. */
static int32_t low_limb(int32_t value) {
    return soh_shift_left(value, 20) >> 20;
}

soh_gate_scale_t soh_gate_scale(soh_scale_t scale) {
    const int32_t mantissa_less_one_q31 = scale.fraction_q32 >> 1;
    const int32_t low = low_limb(mantissa_less_one_q31);
    const int32_t rest = (mantissa_less_one_q31 - low) >> 12;
    const int32_t middle = low_limb(rest);
    soh_gate_scale_t cut = {{low, middle, 128 + ((rest - middle) >> 12)}, 0, 0, scale.shift + 8};
    if (scale.fraction_q32 < 0 && scale.shift <= LARGEST_SHORT_SHIFT) {
        cut.limit = scale.shift < 4 ? 64000U << scale.shift : LARGEST_SHORT_SUM;
        cut.rounding = 64 + (128 << scale.shift);
    }
    return cut;
}

// clang-format off
/* Rescales the sum in r2 and saturates it to 16 bits. */
#define SHRINK(result)                                                                             \
    "ldmia r0!, {r3-r6}\n"                                                                         \
    "muls  r3, r2, r3\n"                                                                           \
    "asrs  r3, r3, #12\n"                                                                          \
    "muls  r4, r2, r4\n"                                                                           \
    "adds  r3, r3, r4\n"                                                                           \
    "asrs  r3, r3, #12\n"                                                                          \
    "muls  r5, r2, r5\n"                                                                           \
    "adds  r3, r3, r5\n"                                                                           \
    "ldmia r0!, {r4, r5}\n"                                                                        \
    "cmp   r2, r6\n"                                                                               \
    "bls   2f\n"                                                                                   \
    "subs  r3, #128\n"                                                                             \
    "cmn   r2, r6\n"                                                                               \
    "bcs   2f\n"                                                                                   \
    "bl    7f\n"                                                                                   \
    "2:\n"                                                                                         \
    "adds  " result ", r3, r4\n"                                                                   \
    "asrs  " result ", r5\n"

/* Both of a gate's sums, added up in r3. */
#define GATE                                                                                       \
    "ldmia r1!, {r2}\n"                                                                            \
    SHRINK("r7")                                                                                   \
    "movs  r2, #252\n"                                                                             \
    "ldr   r2, [r1, r2]\n"                                                                         \
    SHRINK("r3")                                                                                   \
    "adds  r3, r3, r7\n"

/* From r3 to r2. */
#define SATURATE_16                                                                                \
    "sxth  r2, r3\n"                                                                               \
    "cmp   r2, r3\n"                                                                               \
    "beq   2f\n"                                                                                   \
    "asrs  r3, r3, #31\n"                                                                          \
    "movs  r2, #0\n"                                                                               \
    "mvns  r2, r2\n"                                                                               \
    "lsrs  r2, r2, #17\n"                                                                          \
    "eors  r2, r3\n"                                                                               \
    "2:\n"

/* After the first rounding in r3, the second, of a value whose sign is in r2, by a shift in r5. */
#define ROUND_AWAY                                                                                 \
    "asrs  r2, r2, #31\n"                                                                          \
    "adds  r3, r3, r2\n"                                                                           \
    "asrs  r3, r5\n"                                                                               \
    "adds  r3, #1\n"                                                                               \
    "asrs  r3, r3, #1\n"

#define LINE                                                                                       \
    "asrs  r3, r2, #9\n"                                                                           \
    "lsls  r3, r3, #3\n"                                                                           \
    "add   r3, r8\n"                                                                               \
    "ldmia r3, {r3, r4}\n"                                                                         \
    "muls  r4, r2, r4\n"                                                                           \
    "adds  r3, r3, r4\n"

/* Of r3, to r3. */
#define SIGMOID                                                                                    \
    SATURATE_16                                                                                    \
    "lsls  r3, r2, #1\n"                                                                           \
    "adds  r2, r2, r3\n"                                                                           \
    LINE                                                                                           \
    "asrs  r3, r3, #10\n"

/* Of a third of r3, to r2. Both ends of the table are flat, so any place there will do. */
#define TANH                                                                                       \
    "asrs  r2, r3, #9\n"                                                                           \
    "sxtb  r4, r2\n"                                                                               \
    "cmp   r4, r2\n"                                                                               \
    "beq   2f\n"                                                                                   \
    "asrs  r3, r3, #31\n"                                                                          \
    "movs  r2, #0\n"                                                                               \
    "mvns  r2, r2\n"                                                                               \
    "uxth  r2, r2\n"                                                                               \
    "eors  r3, r2\n"                                                                               \
    "2:\n"                                                                                         \
    "lsls  r2, r3, #1\n"                                                                           \
    LINE                                                                                           \
    "add   r3, r12\n"                                                                              \
    "asrs  r2, r3, #9\n"

SOH_NAKED
void soh_update_units(SOH_UNUSED const soh_unit_numbers_t *numbers,
                      SOH_UNUSED const soh_int32_t *sums, SOH_UNUSED soh_int16_t *cells,
                      SOH_UNUSED int8_t *output) {
    __asm__(
        ".syntax unified\n"
        "push  {r4-r7, lr}\n"
        "mov   r4, r8\n"
        "mov   r5, r9\n"
        "mov   r6, r10\n"
        "mov   r7, r11\n"
        "push  {r4-r7}\n"
        "mov   r10, r2\n"
        "mov   r11, r3\n"
        "ldmia r0!, {r2}\n"
        "mov   r8, r2\n"
        "movs  r2, #1\n"
        "lsls  r3, r2, #16\n"
        "adds  r2, r2, r3\n"
        "lsls  r2, r2, #8\n"
        "negs  r2, r2\n"
        "mov   r12, r2\n"

        "1:\n"
        GATE SIGMOID                    /* the input gate */
        "mov   r9, r3\n"
        GATE                            /* the cell gate, whose tanh saturates before its sum */
        "lsls  r2, r3, #1\n"
        "adds  r3, r3, r2\n"
        TANH
        "mov   r3, r9\n"
        "muls  r2, r3, r2\n"
        "ldmia r0!, {r3, r5}\n"
        "adds  r4, r3, r3\n"            /* a power of two needs no multiply */
        "bne   3f\n"
        "bcc   3f\n"
        "adds  r3, r2, #1\n"
        "asrs  r3, r3, #1\n"
        ROUND_AWAY
        "4:\n"
        SATURATE_16
        "mov   r9, r2\n"
        "b     5f\n"
        "3:\n"
        "bl    8f\n"
        "b     4b\n"

        "5:\n"
        GATE SIGMOID                    /* the forget gate */
        "ldmia r0!, {r4-r6}\n"
        "mov   r7, r10\n"
        "ldrh  r2, [r7]\n"
        "sxth  r2, r2\n"
        "muls  r3, r2, r3\n"
        "asrs  r2, r2, #31\n"
        "adds  r3, r3, r2\n"
        "adds  r3, r3, r2\n"
        "adds  r3, r3, r4\n"
        "asrs  r3, r3, #15\n"
        "add   r3, r9\n"
        "subs  r2, r3, r5\n"
        "cmp   r2, r6\n"
        "bls   2f\n"
        "asrs  r2, r2, #31\n"           /* the cell is clipped */
        "bics  r6, r2\n"
        "adds  r3, r5, r6\n"
        "2:\n"
        "strh  r3, [r7]\n"
        "adds  r7, #2\n"
        "mov   r10, r7\n"
        "ldmia r0!, {r4-r6}\n"
        "muls  r3, r4, r3\n"
        "adds  r3, r3, r5\n"
        "asrs  r3, r6\n"
        TANH
        "mov   r9, r2\n"

        GATE SIGMOID                    /* the output gate */
        "mov   r2, r9\n"
        "muls  r2, r3, r2\n"
        "ldmia r0!, {r3, r5}\n"
        "bl    8f\n"
        "ldmia r0!, {r4, r5}\n"
        "adds  r3, r3, r4\n"
        "sxtb  r2, r3\n"
        "cmp   r2, r3\n"
        "beq   2f\n"
        "asrs  r3, r3, #31\n"
        "movs  r2, #127\n"
        "eors  r2, r3\n"
        "2:\n"
        "mov   r3, r11\n"
        "strb  r2, [r3]\n"
        "adds  r3, #1\n"
        "mov   r11, r3\n"
        "subs  r0, #240\n"
        "cmp   r3, r5\n"
        "beq   6f\n"
        "b     1b\n"

        "6:\n"
        "pop   {r4-r7}\n"
        "mov   r8, r4\n"
        "mov   r9, r5\n"
        "mov   r10, r6\n"
        "mov   r11, r7\n"
        "pop   {r4-r7, pc}\n"

        /* The long way for SHRINK: joins the limbs, and leaves nothing to add or shift. */
        "7:\n"
        "push  {r0, r7, lr}\n"
        "subs  r0, #24\n"
        "ldmia r0!, {r3, r4, r6}\n"
        "lsls  r6, r6, #12\n"
        "adds  r4, r4, r6\n"
        "lsls  r4, r4, #12\n"
        "adds  r3, r3, r4\n"
        "lsls  r3, r3, #1\n"
        "subs  r5, #8\n"
        "bl    8f\n"
        SATURATE_16
        "movs  r3, r2\n"
        "movs  r4, #0\n"
        "movs  r5, #0\n"
        "pop   {r0, r7, pc}\n"

        /* soh_add_shrunk of r2, for the fraction in r3 and the shift in r5, to r3. */
        "8:\n"
        "uxth  r4, r3\n"
        "asrs  r3, r3, #16\n"
        "uxth  r6, r2\n"
        "movs  r7, r4\n"
        "muls  r7, r6, r7\n"
        "lsrs  r7, r7, #16\n"
        "muls  r6, r3, r6\n"
        "adds  r6, r6, r7\n"
        "asrs  r7, r2, #16\n"
        "muls  r4, r7, r4\n"
        "muls  r3, r7, r3\n"
        "uxth  r7, r6\n"
        "adds  r4, r4, r7\n"
        "asrs  r6, r6, #16\n"
        "adds  r3, r3, r6\n"
        "adds  r3, r3, r2\n"
        "asrs  r4, r4, #16\n"
        "adcs  r3, r4\n"
        ROUND_AWAY
        "bx    lr\n");
}
// clang-format on

#endif
