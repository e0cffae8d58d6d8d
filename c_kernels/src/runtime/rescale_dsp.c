/* soh_shrink_to_int8 of four sums at a time. Compilers load each word by itself.
 *
 *   r0  next sums      r2  next output    r4 to r7   sums      r12  the zero point
 *   r1  next scales    r3  their end      r8 to r11  scales    lr   INT32_MIN, or the offset */
#include "runtime/rescale.h"

#if SOH_ARM_DSP

// clang-format off
#define SHRINK(sum, fraction, divider)                                                             \
    "smmlar " sum ", " sum ", " fraction ", " sum "\n"                                             \
    "add    " sum ", " sum ", " sum ", asr #31\n"                                                  \
    "smmlsr " sum ", " sum ", " divider ", r12\n"                                                  \
    "ssat   " sum ", #8, " sum "\n"                                                                \
    "strb   " sum ", [r2], #1\n"

#define TWO_CHANNELS(first, second)                                                                \
    "ldmia  r1!, {r8-r11}\n"                                                                       \
    "asr    r9, lr, r9\n"                                                                          \
    "asr    r11, lr, r11\n"                                                                        \
    SHRINK(first, "r8", "r9") SHRINK(second, "r10", "r11")

#define WITH_THE_ONE_SCALE(sum) "add " sum ", lr\n" SHRINK(sum, "r8", "r9")

SOH_NAKED
void soh_shrink_sums(SOH_UNUSED soh_rescaler_t *rescaler, SOH_UNUSED const soh_int32_t *sums,
                     SOH_UNUSED int8_t *output, SOH_UNUSED const int8_t *end) {
    __asm__(
        "push   {r0, r4-r11, lr}\n"
        "ldrb   r4, [r0, #12]\n"        /* per_channel */
        "mov    r5, r1\n"
        "ldmia  r0, {r1, r12, lr}\n"
        "mov    r0, r5\n"
        "cbz    r4, 2f\n"
        "mov    lr, #0x80000000\n"
        "1:\n"
        "ldmia  r0!, {r4-r7}\n"
        TWO_CHANNELS("r4", "r5") TWO_CHANNELS("r6", "r7")
        "cmp    r2, r3\n"
        "bne    1b\n"
        "ldr    r0, [sp]\n"
        "str    r1, [r0]\n"
        "pop    {r0, r4-r11, pc}\n"

        "2:\n"
        "ldmia  r1, {r8, r9}\n"
        "mov    r4, #0x80000000\n"
        "asr    r9, r4, r9\n"
        "3:\n"
        "ldmia  r0!, {r4-r7}\n"
        WITH_THE_ONE_SCALE("r4") WITH_THE_ONE_SCALE("r5")
        WITH_THE_ONE_SCALE("r6") WITH_THE_ONE_SCALE("r7")
        "cmp    r2, r3\n"
        "bne    3b\n"
        "pop    {r0, r4-r11, pc}\n");
}
// clang-format on

#endif
