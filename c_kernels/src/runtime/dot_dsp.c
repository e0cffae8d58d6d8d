/* The dot product's inner loop for cores with SMLAD: 20 instructions for 24 products.
 *
 * It needs all 14 registers, which no compiler hands out at every optimization level, so the whole
 * function is assembly. A pair of values is always loaded ahead. Its six products then free three
 * registers for the next values, which is why two loads serve six columns.
 *
 *   r0  next values     r4, r6  sums of rows 0 and 2       r9                     the pair ahead
 *   r1  next weights    r5, r7  the same plus 256 times    r3, r8, r10-r12, lr    24 weights
 *   r2  next sums               rows 1 and 3               r8, after the sixes    end of the sums
 *
 *   sp + 0 to 28  what r0, r4 to r9 and pc start from in each group    + 32  end of the sums
 *   and from vector->route:  + 36  r0 after the sixes    + 40  where to go after the sixes
 *                            + 44  after a last column
 * The route's last word is where a group starts. */
#include "base/parts.h"
#include "runtime/dot.h"

#if SOH_ARM_DSP_ALONE

/* Unrolling further than the model's longest row would save nothing. */
#if SOH_LONGEST_ROW >= 66
#define SIXES_IN_A_PASS 11
#elif SOH_LONGEST_ROW >= 6
#define SIXES_IN_A_PASS (SOH_LONGEST_ROW / 6)
#else
#define SIXES_IN_A_PASS 1
#endif

#define SIX_BYTES 80
#define ONE_PAIR_BYTES 28U
#define PAIR_OF_ODD_BYTES 32U

/* Where each stage starts, in bytes from the start of soh_dot_run. The last four run on to the
 * group's end without a jump. */
#define SIXES 36
#define LAST_SIX (SIXES + SIX_BYTES * (SIXES_IN_A_PASS - 1))
#define TWO_PAIRS_OF_ODD (LAST_SIX + 94)
#define ONE_PAIR_OF_ODD (TWO_PAIRS_OF_ODD + 32)
#define LOADED_COLUMN (TWO_PAIRS_OF_ODD + 64)
#define PLAIN_TWO_PAIRS (TWO_PAIRS_OF_ODD + 92)
#define PLAIN_ONE_PAIR (TWO_PAIRS_OF_ODD + 166)
#define BIASED_TWO_PAIRS (TWO_PAIRS_OF_ODD + 212)
#define BIASED_ONE_PAIR (TWO_PAIRS_OF_ODD + 298)

/* Each stage that this depth lacks is replaced by the one after it. */
void soh_vector_start(soh_vector_t *vector, soh_int16_t *values, uint32_t depth, bool biased) {
    const uintptr_t code = (uintptr_t)soh_dot_run;
    const uint32_t sixes = depth / 6U, pairs = depth % 6U / 2U;
    uintptr_t finish = code + (uintptr_t)PLAIN_ONE_PAIR + ONE_PAIR_BYTES;
    uintptr_t after_sixes = code + (uintptr_t)PLAIN_TWO_PAIRS;
    if (biased) {
        finish += (uintptr_t)BIASED_ONE_PAIR - (uintptr_t)PLAIN_ONE_PAIR;
        after_sixes += (uintptr_t)BIASED_TWO_PAIRS - (uintptr_t)PLAIN_TWO_PAIRS;
    }
    if (pairs < 2U) {
        after_sixes = finish - pairs * ONE_PAIR_BYTES;
    }
    if (depth % 2U != 0U) {
        after_sixes = code + (uintptr_t)LOADED_COLUMN - pairs * PAIR_OF_ODD_BYTES;
    }
    /* The first pass is the short one. */
    const uint32_t later_sixes = (sixes - 1U) % (uint32_t)SIXES_IN_A_PASS;
    const uintptr_t last_six = code + (uintptr_t)LAST_SIX;
    vector->values = values;
    vector->route[0] = (uintptr_t)values + 4U + 12U * sixes;
    vector->route[1] = after_sixes;
    vector->route[2] = finish;
    vector->route[3] = sixes > 0U ? last_six - (uint32_t)SIX_BYTES * later_sixes : after_sixes;
    vector->depth = depth;
    vector->biased = biased;
}

// clang-format off
#define TWO_COLUMNS(values, first_word, second_word)                                               \
    "smlad  r5, " first_word ", " values ", r5\n"                                                  \
    "uxtb16 " first_word ", " first_word "\n"                                                      \
    "smlad  r4, " first_word ", " values ", r4\n"                                                  \
    "smlad  r7, " second_word ", " values ", r7\n"                                                 \
    "uxtb16 " second_word ", " second_word "\n"                                                    \
    "smlad  r6, " second_word ", " values ", r6\n"

#define SIX_COLUMNS                                                                                \
    "ldmia.w r1!, {r3, r8, r10, r11, r12, lr}\n"                                                   \
    TWO_COLUMNS("r9", "r3", "r8")                                                                  \
    "ldmia.w r0!, {r3, r8, r9}\n"                                                                  \
    TWO_COLUMNS("r3", "r10", "r11")                                                                \
    TWO_COLUMNS("r8", "r12", "lr")

#define STORE_AND_REPEAT                                                                           \
    "stmia  r2!, {r4-r7}\n"                                                                        \
    "cmp    r2, r8\n"                                                                              \
    "beq    9f\n"                                                                                  \
    "ldmia  sp, {r0, r4-r9, pc}\n"

#define ONE_PAIR                                                                                   \
    "ldmia  r1!, {r10, r11}\n"                                                                     \
    TWO_COLUMNS("r9", "r10", "r11")

#define TWO_PAIRS                                                                                  \
    "ldmia  r1!, {r10, r11, r12, lr}\n"                                                            \
    TWO_COLUMNS("r9", "r10", "r11")                                                                \
    "ldr    r9, [r0], #4\n"                                                                        \
    TWO_COLUMNS("r9", "r12", "lr")

#define PLAIN_END                                                                                  \
    "subs   r5, r5, r4\n"                                                                          \
    "subs   r7, r7, r6\n"                                                                          \
    "asrs   r5, r5, #8\n"                                                                          \
    "asrs   r7, r7, #8\n"                                                                          \
    STORE_AND_REPEAT

#define BIASED_END                                                                                 \
    "ldmia  r1!, {r9-r12}\n"                                                                       \
    "subs   r5, r5, r4\n"                                                                          \
    "subs   r7, r7, r6\n"                                                                          \
    "add    r4, r4, r9\n"                                                                          \
    "add    r5, r10, r5, asr #8\n"                                                                 \
    "add    r6, r6, r11\n"                                                                         \
    "add    r7, r12, r7, asr #8\n"                                                                 \
    STORE_AND_REPEAT

SOH_NAKED
const uint8_t *soh_dot_run(SOH_UNUSED const soh_vector_t *vector, SOH_UNUSED const uint8_t *weights,
                           SOH_UNUSED soh_int32_t *sums, SOH_UNUSED uint32_t groups) {
    __asm__(
        "1:\n"
        "push   {r4-r11, lr}\n"
        "add    r8, r2, r3, lsl #4\n"
        "ldmia  r0, {r0, r3, r9-r11, lr}\n" /* values, total, route */
        "push   {r8-r11}\n"
        "ldr    r9, [r0], #4\n"
        "negs   r3, r3\n"
        "lsls   r4, r3, #7\n"
        "mov    r5, r4\n"
        "mov    r6, r4\n"
        "mov    r7, r4\n"
        "push   {r0, r4-r9, lr}\n"
        "bx     lr\n"

        SOH_STAGE_AT(SIXES)
        "2:\n"
        SOH_REPEAT(SIXES_IN_A_PASS) SIX_COLUMNS ".endr\n"
        "ldrd   r8, r3, [sp, #32]\n"
        "cmp    r0, r3\n"
        "bne    2b\n"
        "ldr    pc, [sp, #40]\n"

        SOH_STAGE_AT(TWO_PAIRS_OF_ODD)
        ONE_PAIR
        "ldr    r9, [r0], #4\n"
        SOH_STAGE_AT(ONE_PAIR_OF_ODD)
        ONE_PAIR
        "ldrh.w r9, [r0]\n"
        SOH_STAGE_AT(LOADED_COLUMN)
        "ldr    r10, [r1], #4\n"
        "smlabb r5, r10, r9, r5\n"
        "smlatb r7, r10, r9, r7\n"
        "uxtb16 r10, r10\n"
        "smlabb r4, r10, r9, r4\n"
        "smlatb r6, r10, r9, r6\n"
        "ldr    pc, [sp, #44]\n"

        SOH_STAGE_AT(PLAIN_TWO_PAIRS)
        TWO_PAIRS PLAIN_END
        SOH_STAGE_AT(PLAIN_ONE_PAIR)
        ONE_PAIR PLAIN_END

        SOH_STAGE_AT(BIASED_TWO_PAIRS)
        TWO_PAIRS BIASED_END
        SOH_STAGE_AT(BIASED_ONE_PAIR)
        ONE_PAIR BIASED_END

        "9:\n"
        "mov    r0, r1\n"
        "add    sp, #48\n"
        "pop    {r4-r11, pc}\n");
}
// clang-format on

#endif
