/* soh_shrink_to_int8 of each sum, for the Cortex-M0, where compilers spill.
 *
 * Most sums fit in 16 bits, and their product with the scale then takes two multiplies, not four.
 *
 *   r0  next scale    r2  next output    r4  the fraction, then the result    r8   the offset
 *   r1  next sum      r3  the sum        r5  the shift     r6, r7  spare      r12  the end
 *   lr  the zero point                   r9  -8 if the scale is to stay, and otherwise 0 */
#include "runtime/rescale.h"

#if SOH_ARM_THUMB1

// clang-format off
SOH_NAKED
void soh_shrink_sums(SOH_UNUSED soh_rescaler_t *rescaler, SOH_UNUSED const soh_int32_t *sums,
                     SOH_UNUSED int8_t *output, SOH_UNUSED const int8_t *end) {
    __asm__(
        ".syntax unified\n"
        "push  {r4-r7, lr}\n"
        "mov   r4, r8\n"
        "mov   r5, r9\n"
        "push  {r0, r4, r5}\n"
        "mov   r12, r3\n"
        "ldrb  r3, [r0, #12]\n"         /* per_channel */
        "subs  r3, #1\n"
        "lsls  r3, r3, #3\n"
        "mov   r9, r3\n"
        "ldmia r0, {r0, r4, r5}\n"
        "mov   r8, r5\n"
        "mov   lr, r4\n"

        "1:\n"
        "ldmia r1!, {r3}\n"
        "ldmia r0!, {r4, r5}\n"
        "add   r0, r9\n"
        "add   r3, r8\n"
        "uxth  r6, r4\n"
        "asrs  r4, r4, #16\n"
        "sxth  r7, r3\n"
        "cmp   r7, r3\n"
        "bne   4f\n"
        "muls  r6, r3, r6\n"
        "muls  r4, r3, r4\n"
        "asrs  r6, r6, #16\n"
        "adds  r4, r4, r6\n"
        "asrs  r4, r4, #16\n"           /* leaves the rounding bit in the carry */
        "adcs  r4, r3\n"
        "2:\n"
        "asrs  r3, r3, #31\n"
        "adds  r4, r4, r3\n"
        "asrs  r4, r5\n"
        "mov   r3, lr\n"
        "asrs  r4, r4, #1\n"
        "adcs  r4, r3\n"
        "sxtb  r3, r4\n"
        "cmp   r3, r4\n"
        "bne   5f\n"
        "3:\n"
        "strb  r3, [r2]\n"
        "adds  r2, #1\n"
        "cmp   r2, r12\n"
        "bne   1b\n"
        "pop   {r1, r4, r5}\n"
        "str   r0, [r1]\n"
        "mov   r8, r4\n"
        "mov   r9, r5\n"
        "pop   {r4-r7, pc}\n"

        "4:\n"                          /* as soh_add_high_product */
        "push  {r3, r5}\n"
        "asrs  r5, r3, #16\n"
        "uxth  r7, r3\n"
        "movs  r3, r7\n"
        "muls  r3, r6, r3\n"
        "lsrs  r3, r3, #16\n"
        "muls  r7, r4, r7\n"
        "adds  r7, r7, r3\n"
        "muls  r6, r5, r6\n"
        "muls  r4, r5, r4\n"
        "uxth  r3, r7\n"
        "adds  r6, r6, r3\n"
        "asrs  r7, r7, #16\n"
        "adds  r4, r4, r7\n"
        "pop   {r3, r5}\n"
        "adds  r4, r4, r3\n"
        "asrs  r6, r6, #16\n"
        "adcs  r4, r6\n"
        "b     2b\n"

        "5:\n"                          /* it saturates */
        "asrs  r4, r4, #31\n"
        "movs  r3, #127\n"
        "eors  r3, r4\n"
        "b     3b\n");
}
// clang-format on

#endif
