/* The dot product for cores with Helium: 10 instructions or fewer for 32 products.
 *
 * Columns go eight at a time. Those left over go first, in pairs, with a lane for each row. */
#include "runtime/dot.h"

#if SOH_ARM_HELIUM
#define EIGHT 8U
#define SUMS_BYTES (4U * SOH_GROUP_ROWS)

/* Four sums for each group, to add the products to. */
typedef struct {
    const void *first;
    uint32_t stride_bytes;
} addends_t;

/* The assembly loads these into r0 to r7 for each group, so their order is fixed. */
typedef struct {
    int32_t row0;
    const soh_int16_t *values;
    int32_t rows01;
    uint32_t turns;
    int32_t row2;
    uint32_t skipped_bytes; /* of each group, after its eights */
    int32_t rows23;
    uint32_t addend_stride_bytes;
    const void *addends;
} eights_t;

/* Two columns, loaded into r0 and r4 to r8. */
typedef struct {
    const int8_t *lanes;
    int32_t x;
    int32_t y;
    uint32_t group_bytes;
    addends_t addends;
} pair_t;

// clang-format off
/* The loads part rows 0 and 1 from rows 2 and 3. dot.h explains the two sums of each. */
#define EIGHT_COLUMNS                                                                              \
    "vld20.32     {q0, q1}, [r8]\n"                                                                \
    "vld21.32     {q0, q1}, [r8]!\n"                                                               \
    "vldrh.16     q2, [r1], #16\n"                                                                 \
    "vmladava.s16 r2, q0, q2\n"                                                                    \
    "vmovlb.u8    q0, q0\n"                                                                        \
    "vmladava.s16 r6, q1, q2\n"                                                                    \
    "vmovlb.u8    q1, q1\n"                                                                        \
    "vmladava.s16 r0, q0, q2\n"                                                                    \
    "vmladava.s16 r4, q1, q2\n"

#define THIRTY_TWO_COLUMNS EIGHT_COLUMNS EIGHT_COLUMNS EIGHT_COLUMNS EIGHT_COLUMNS

/* r8 is the next weights, r9 the next sums and r10 the next addends. */
#define ADD_TO_EACH_GROUP(columns)                                                                 \
    "push   {r4-r11, lr}\n"                                                                        \
    "mov    r11, r0\n"                                                                             \
    "mov    r8, r1\n"                                                                              \
    "mov    r9, r2\n"                                                                              \
    "add    r12, r2, r3, lsl #4\n"                                                                 \
    "ldr    r10, [r0, #32]\n"                                                                      \
    "1:\n"                                                                                         \
    "ldmia  r11, {r0-r7}\n"                                                                        \
    "dls    lr, r3\n"                                                                              \
    "2:\n"                                                                                         \
    columns                                                                                        \
    "le     lr, 2b\n"                                                                              \
    "subs   r2, r2, r0\n"                                                                          \
    "subs   r6, r6, r4\n"                                                                          \
    "add    r8, r8, r5\n"                                                                          \
    "mov    lr, r10\n"                                                                             \
    "add    r10, r10, r7\n"                                                                        \
    "ldmia  lr, {r1, r3, r5, r7}\n"                                                                \
    "add    r1, r1, r0\n"                                                                          \
    "add    r3, r3, r2, asr #8\n"                                                                  \
    "add    r5, r5, r4\n"                                                                          \
    "add    r7, r7, r6, asr #8\n"                                                                  \
    "stmia  r9!, {r1, r3, r5, r7}\n"                                                               \
    "cmp    r9, r12\n"                                                                             \
    "bne    1b\n"                                                                                  \
    "pop    {r4-r11, pc}\n"

/* The whole of soh_dot_run for a recurrent product: no biases, and no columns left over. Each group
 * enters the loop partway, at r7, so that its first turn is the short one. */
SOH_NAKED
static const uint8_t *dot_eights(SOH_UNUSED const soh_vector_t *vector,
                                 SOH_UNUSED const uint8_t *weights, SOH_UNUSED soh_int32_t *sums,
                                 SOH_UNUSED uint32_t groups) {
    __asm__(
        "push   {r4-r9, lr}\n"
        "mov    r8, r1\n"
        "mov    r9, r2\n"
        "add    r12, r2, r3, lsl #4\n"
        "ldmia  r0, {r1, r2, r3}\n"     /* values, total and depth */
        "negs   r4, r3\n"
        "ubfx   r4, r4, #3, #3\n"       /* the eights to skip, of 36 bytes each */
        "add    r4, r4, r4, lsl #3\n"
        "adr.w  r7, 2f\n"
        "add    r7, r7, r4, lsl #2\n"
        "orr    r7, r7, #1\n"
        "adds   r3, #63\n"
        "lsr    lr, r3, #6\n"
        "lsls   r2, r2, #7\n"
        "negs   r2, r2\n"
        "mov    r0, r2\n"
        "mov    r4, r2\n"
        "mov    r6, r2\n"
        "push   {r0-r2, r4, r6, lr}\n"
        "1:\n"
        "ldmia  sp, {r0-r2, r4, r6, lr}\n"
        "bx     r7\n"
        "2:\n"
        THIRTY_TWO_COLUMNS THIRTY_TWO_COLUMNS
        "le     lr, 2b\n"
        "subs   r2, r2, r0\n"
        "subs   r6, r6, r4\n"
        "asrs   r2, r2, #8\n"
        "asrs   r6, r6, #8\n"
        "stmia  r9!, {r0, r2, r4, r6}\n"
        "cmp    r9, r12\n"
        "bne    1b\n"
        "mov    r0, r8\n"
        "add    sp, sp, #24\n"
        "pop    {r4-r9, pc}\n");
}

SOH_NAKED
static void add_thirty_twos(SOH_UNUSED const eights_t *plan, SOH_UNUSED const uint8_t *weights,
                            SOH_UNUSED soh_int32_t *sums, SOH_UNUSED uint32_t groups) {
    __asm__(ADD_TO_EACH_GROUP(THIRTY_TWO_COLUMNS));
}

SOH_NAKED
static void add_eights(SOH_UNUSED const eights_t *plan, SOH_UNUSED const uint8_t *weights,
                       SOH_UNUSED soh_int32_t *sums, SOH_UNUSED uint32_t groups) {
    __asm__(ADD_TO_EACH_GROUP(EIGHT_COLUMNS));
}

/* Where each row's weight lies for x and for y, then the bits that take the offset out of it. */
static const int8_t PAIR_LANES[12] = {0, 1, 4, 5, 2, 3, 6, 7, -128, 0, -128, 0};
static const int8_t LAST_COLUMN_LANES[12] = {0, 1, 2, 3, 0, 1, 2, 3, -128, 0, -128, 0};

SOH_NAKED
static void add_pair(SOH_UNUSED const pair_t *plan, SOH_UNUSED const uint8_t *weights,
                     SOH_UNUSED soh_int32_t *sums, SOH_UNUSED uint32_t groups) {
    __asm__(
        "push      {r4-r8, lr}\n"
        "vpush     {d8, d9}\n"
        "ldmia     r0, {r0, r4-r8}\n"
        "vldrb.s32 q2, [r0]\n"
        "vldrb.s32 q3, [r0, #4]\n"
        "vldrb.s32 q4, [r0, #8]\n"
        "dls       lr, r3\n"
        "1:\n"
        "vldrw.32  q0, [r7]\n"
        "vldrb.s32 q1, [r1, q2]\n"
        "veor      q1, q1, q4\n"
        "vmla.s32  q0, q1, r4\n"
        "vldrb.s32 q1, [r1, q3]\n"
        "veor      q1, q1, q4\n"
        "vmla.s32  q0, q1, r5\n"
        "vstrw.32  q0, [r2], #16\n"
        "add       r1, r1, r6\n"
        "add       r7, r7, r8\n"
        "le        lr, 1b\n"
        "vpop      {d8, d9}\n"
        "pop       {r4-r8, pc}\n");
}

/* The same for groups of two or three columns and their biases, which one pointer can walk. It
 * is at the next group's biases when it gathers the weights. */
static const int8_t TWO_COLUMN_LANES[16] = {-128, 0, -128, 0, -32, -31, -28, -27,
                                            -30, -29, -26, -25};
static const int8_t THREE_COLUMN_LANES[16] = {-128, 0, -128, 0, -40, -39, -36, -35,
                                              -38, -37, -34, -33, -32, -31, -30, -29};

#define ADD_COLUMN(lanes, value)                                                                   \
    "vldrb.s32 q1, [r1, " lanes "]\n"                                                              \
    "veor      q1, q1, q2\n"                                                                       \
    "vmla.s32  q0, q1, " value "\n"

#define ADD_TO_BIASES(group_bytes, columns)                                                        \
    "push      {r4, lr}\n"                                                                         \
    "dls       lr, r3\n"                                                                           \
    "ldr       r3, [sp, #8]\n"                                                                     \
    "vpush     {d8-d11}\n"                                                                         \
    "vldrb.s32 q2, [r3]\n"                                                                         \
    "vldrb.s32 q3, [r3, #4]\n"                                                                     \
    "vldrb.s32 q4, [r3, #8]\n"                                                                     \
    "vldrb.s32 q5, [r3, #12]\n"                                                                    \
    "ldrsh     r3, [r0]\n"                                                                         \
    "ldrsh     r4, [r0, #2]\n"                                                                     \
    "ldrsh     r0, [r0, #4]\n"                                                                     \
    "1:\n"                                                                                         \
    "vldrw.32  q0, [r1], #" group_bytes "\n"                                                       \
    columns                                                                                        \
    "vstrw.32  q0, [r2], #16\n"                                                                    \
    "le        lr, 1b\n"                                                                           \
    "vpop      {d8-d11}\n"                                                                         \
    "pop       {r4, pc}\n"

SOH_NAKED
static void add_two_to_biases(SOH_UNUSED const soh_int16_t *values,
                              SOH_UNUSED const uint8_t *biases, SOH_UNUSED soh_int32_t *sums,
                              SOH_UNUSED uint32_t groups, SOH_UNUSED const int8_t *lanes) {
    __asm__(ADD_TO_BIASES("24", ADD_COLUMN("q3", "r3") ADD_COLUMN("q4", "r4")));
}

SOH_NAKED
static void add_three_to_biases(SOH_UNUSED const soh_int16_t *values,
                                SOH_UNUSED const uint8_t *biases, SOH_UNUSED soh_int32_t *sums,
                                SOH_UNUSED uint32_t groups, SOH_UNUSED const int8_t *lanes) {
    __asm__(ADD_TO_BIASES("28",
                          ADD_COLUMN("q3", "r3") ADD_COLUMN("q4", "r4") ADD_COLUMN("q5", "r0")));
}
// clang-format on

/* Adds the columns after the eights to the addends, and returns the total of their values. */
SOH_NOINLINE int32_t add_last_columns(const soh_vector_t *vector, const uint8_t *weights,
                                      addends_t addends, soh_int32_t *sums, uint32_t groups) {
    const uint32_t group_bytes = soh_group_bytes(vector->depth, vector->biased);
    int32_t total = 0;
    for (uint32_t column = vector->depth / EIGHT * EIGHT; column < vector->depth; column += 2U) {
        const bool paired = column + 1U < vector->depth;
        const int32_t x = vector->values[column];
        const int32_t y = paired ? vector->values[column + 1U] : 0;
        const pair_t plan = {paired ? PAIR_LANES : LAST_COLUMN_LANES, x, y, group_bytes, addends};
        add_pair(&plan, &weights[SOH_GROUP_ROWS * column], sums, groups);
        addends.first = sums;
        addends.stride_bytes = SUMS_BYTES;
        total += x + y;
    }
    return total;
}

SOH_NOINLINE const uint8_t *dot_any_depth(const soh_vector_t *vector, const uint8_t *weights,
                                          soh_int32_t *sums, uint32_t groups) {
    static const int32_t ZEROS[SOH_GROUP_ROWS] = {0};
    const uint32_t group_bytes = soh_group_bytes(vector->depth, vector->biased);
    const uint32_t eights = vector->depth / EIGHT;
    addends_t addends = {ZEROS, 0U};
    int32_t total = vector->total;
    if (vector->biased) {
        addends.first = &weights[group_bytes - SUMS_BYTES];
        addends.stride_bytes = group_bytes;
    }
    if (vector->depth % EIGHT != 0U) {
        total = soh_subtract(total, add_last_columns(vector, weights, addends, sums, groups));
        addends.first = sums;
        addends.stride_bytes = SUMS_BYTES;
    }
    const int32_t start = soh_multiply(total, -SOH_EVEN_ROW_OFFSET);
    if (eights > 0U) {
        const bool by_four = eights % 4U == 0U;
        const eights_t plan = {start,        vector->values,
                               start,        by_four ? eights / 4U : eights,
                               start,        group_bytes - eights * EIGHT * SOH_GROUP_ROWS,
                               start,        addends.stride_bytes,
                               addends.first};
        if (by_four) {
            add_thirty_twos(&plan, weights, sums, groups);
        } else {
            add_eights(&plan, weights, sums, groups);
        }
    } else if (start != 0) { /* the end of a long vector brings the total of all its runs */
        for (uint32_t row = 0; row < SOH_GROUP_ROWS * groups; row += 2U) {
            sums[row] = soh_add(sums[row], start);
        }
    } else {
        /* The last columns were all. */
    }
    return &weights[groups * group_bytes];
}

/* An LSTM over two or three sensors. The general way would spend a third of its time getting
 * started. */
SOH_NOINLINE const uint8_t *dot_few_biased(const soh_vector_t *vector, const uint8_t *weights,
                                           soh_int32_t *sums, uint32_t groups) {
    const soh_int16_t *values = vector->values;
    const bool three = vector->depth == 3U;
    const uint8_t *biases = &weights[SOH_GROUP_ROWS * vector->depth];
    if (values[0] + values[1] + (three ? values[2] : 0) != vector->total) {
        return dot_any_depth(vector, weights, sums, groups); /* the end of a long vector */
    }
    if (three) {
        add_three_to_biases(values, biases, sums, groups, THREE_COLUMN_LANES);
    } else {
        add_two_to_biases(values, biases, sums, groups, TWO_COLUMN_LANES);
    }
    return &weights[groups * soh_group_bytes(vector->depth, true)];
}

const uint8_t *soh_dot_run(const soh_vector_t *vector, const uint8_t *weights, soh_int32_t *sums,
                           uint32_t groups) {
    if (vector->biased) {
        return vector->depth / 2U == 1U ? dot_few_biased(vector, weights, sums, groups)
                                        : dot_any_depth(vector, weights, sums, groups);
    }
    return vector->depth % EIGHT == 0U ? dot_eights(vector, weights, sums, groups)
                                       : dot_any_depth(vector, weights, sums, groups);
}
#endif
