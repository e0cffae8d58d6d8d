/* The dot product's inner loop for the Cortex-M0: 55 instructions for 16 products.
 *
 * Compilers spill here, because they leave the high registers idle; the sums fit in those.
 *
 *   r0  next values     r8, r10  sums of rows 0 and 2      r2, r4, r5  values
 *   r1  next weights    r9, r11  the same plus 256 times   r6, r7      eight weights
 *   r3  a product                rows 1 and 3
 *
 *   sp + 0  next sums   + 4  their end   + 8  values   + 12  what the sums start from
 *   and from vector->route:  r12  r0 after the fours   lr  where to go after the fours
 *      sp + 16  where a group starts   + 20  after a last pair   + 24  after a last column */
#include "runtime/dot.h"

#if SOH_ARM_THUMB1

/* Where each stage starts, in bytes from the start of soh_dot_run. */
#define FOURS 34
#define PAIR 922
#define COLUMN 982
#define WITH_BIASES 1016
#define WITHOUT_BIASES 1046

#define FOURS_IN_A_PASS 8U
#define FOUR_BYTES 110U

/* Each stage that this depth lacks is replaced by the one after it. */
void soh_vector_start(soh_vector_t *vector, soh_int16_t *values, uint32_t depth, bool biased) {
    const uintptr_t code = (uintptr_t)soh_dot_run;
    const uint32_t fours = depth / 4U, skipped = (0U - fours) % FOURS_IN_A_PASS;
    const uintptr_t finish = code + (biased ? (uintptr_t)WITH_BIASES : (uintptr_t)WITHOUT_BIASES);
    const uintptr_t after_pair = (depth & 1U) != 0U ? code + (uintptr_t)COLUMN : finish;
    const uintptr_t after_fours = (depth & 2U) != 0U ? code + (uintptr_t)PAIR : after_pair;
    vector->values = values;
    vector->route[0] = (uintptr_t)values + 8U * fours;
    vector->route[1] = after_fours;
    vector->route[2] = fours > 0U ? code + (uintptr_t)FOURS + FOUR_BYTES * skipped : after_fours;
    vector->route[3] = after_pair;
    vector->route[4] = finish;
    vector->depth = depth;
    vector->biased = biased;
}

// clang-format off
/* The low halfword of a word. */
#define LOW_PAIR(word, value, even, both)                                                          \
    "uxtb  r3, " word "\n"                                                                         \
    "muls  r3, " value ", r3\n"                                                                    \
    "add   " even ", r3\n"                                                                         \
    "sxth  r3, " word "\n"                                                                         \
    "muls  r3, " value ", r3\n"                                                                    \
    "add   " both ", r3\n"

#define HIGH_PAIR(word, value, even, both)                                                         \
    "asrs  " word ", " word ", #16\n"                                                              \
    "uxtb  r3, " word "\n"                                                                         \
    "muls  r3, " value ", r3\n"                                                                    \
    "add   " even ", r3\n"                                                                         \
    "muls  " word ", " value ", " word "\n"                                                        \
    "add   " both ", " word "\n"

#define TWO_COLUMNS(values)                                                                        \
    "ldmia r1!, {r6, r7}\n"                                                                        \
    "sxth  r4, " values "\n"                                                                       \
    "asrs  " values ", " values ", #16\n"                                                          \
    LOW_PAIR("r6", "r4", "r8", "r9")   HIGH_PAIR("r6", values, "r8", "r9")                         \
    LOW_PAIR("r7", "r4", "r10", "r11") HIGH_PAIR("r7", values, "r10", "r11")

#define SEPARATE_ROWS                                                                              \
    "mov   r4, r8\n"                                                                               \
    "mov   r5, r9\n"                                                                               \
    "mov   r6, r10\n"                                                                              \
    "mov   r7, r11\n"                                                                              \
    "subs  r5, r5, r4\n"                                                                           \
    "subs  r7, r7, r6\n"                                                                           \
    "asrs  r5, r5, #8\n"                                                                           \
    "asrs  r7, r7, #8\n"

SOH_NAKED
const uint8_t *soh_dot_run(SOH_UNUSED const soh_vector_t *vector, SOH_UNUSED const uint8_t *weights,
                           SOH_UNUSED soh_int32_t *sums, SOH_UNUSED uint32_t groups) {
    __asm__(
        ".syntax unified\n"
        "1:\n"
        "push  {r4-r7, lr}\n"
        "mov   r4, r8\n"
        "mov   r5, r9\n"
        "mov   r6, r10\n"
        "mov   r7, r11\n"
        "push  {r4-r7}\n"
        "lsls  r3, r3, #4\n"
        "adds  r3, r3, r2\n"
        "ldmia r0!, {r4-r7}\n" /* values, total, route */
        "mov   r12, r6\n"
        "mov   lr, r7\n"
        "negs  r5, r5\n"
        "lsls  r5, r5, #7\n"
        "ldmia r0, {r0, r6, r7}\n"
        "push  {r0, r6, r7}\n"
        "push  {r2-r5}\n"
        "b     4f\n"

        SOH_STAGE_AT(FOURS)
        "2:\n"
        ".rept 8\n"
        "ldmia r0!, {r2, r5}\n"
        TWO_COLUMNS("r2") TWO_COLUMNS("r5")
        ".endr\n"
        "cmp   r0, r12\n"
        "bne   0f\n"
        "bx    lr\n"
        "0:\n"
        "b     2b\n"

        SOH_STAGE_AT(PAIR)
        "ldmia r0!, {r5}\n"
        TWO_COLUMNS("r5")
        "ldr   r3, [sp, #20]\n"
        "bx    r3\n"

        SOH_STAGE_AT(COLUMN)
        "ldrh  r4, [r0]\n"
        "ldmia r1!, {r6}\n"
        "sxth  r4, r4\n"
        LOW_PAIR("r6", "r4", "r8", "r9") HIGH_PAIR("r6", "r4", "r10", "r11")
        "ldr   r3, [sp, #24]\n"
        "bx    r3\n"

        SOH_STAGE_AT(WITH_BIASES)
        SEPARATE_ROWS
        "ldmia r1!, {r0, r2}\n"
        "adds  r4, r4, r0\n"
        "adds  r5, r5, r2\n"
        "ldmia r1!, {r0, r2}\n"
        "adds  r6, r6, r0\n"
        "adds  r7, r7, r2\n"
        "b     3f\n"

        SOH_STAGE_AT(WITHOUT_BIASES)
        SEPARATE_ROWS
        "3:\n"
        "pop   {r2, r3}\n"
        "stmia r2!, {r4-r7}\n"
        "push  {r2, r3}\n"
        "cmp   r2, r3\n"
        "beq   5f\n"
        "4:\n"
        "add   r0, sp, #8\n"
        "ldmia r0, {r0, r2, r3}\n"
        "mov   r8, r2\n"
        "mov   r9, r2\n"
        "mov   r10, r2\n"
        "mov   r11, r2\n"
        "bx    r3\n"

        "5:\n"
        "movs  r0, r1\n"
        "add   sp, #28\n"
        "pop   {r4-r7}\n"
        "mov   r8, r4\n"
        "mov   r9, r5\n"
        "mov   r10, r6\n"
        "mov   r11, r7\n"
        "pop   {r4-r7, pc}\n");
}
// clang-format on

#endif
