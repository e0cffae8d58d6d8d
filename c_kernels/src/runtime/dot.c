#include "runtime/dot.h"

void soh_widen(soh_vector_t *vector, const int8_t *input, int32_t step, int32_t zero_point) {
    soh_int16_t *values = vector->values;
    const int32_t depth = (int32_t)vector->depth;
    int32_t total = 0; /* at most 2^22 values of 9 bits */
    int32_t i = 0;
#if SOH_ARM_HELIUM
    if (step == 1) {
        const int8_t *from = input;
        soh_int16_t *to = values;
        __asm__ volatile("dlstp.16   lr, %[depth]\n"
                         "1:\n"
                         "vldrb.s16  q0, [%[from]], #8\n"
                         "vsub.i16   q0, q0, %[zero]\n"
                         "vstrh.16   q0, [%[to]], #16\n"
                         "vaddva.s16 %[total], q0\n"
                         "letp       lr, 1b\n"
                         : [from] "+&l"(from), [to] "+&r"(to), [total] "+&Te"(total)
                         : [depth] "r"(depth), [zero] "r"(zero_point)
                         : "q0", "lr", "memory");
        i = depth;
    }
#elif SOH_ARM_DSP && defined(__ARM_FEATURE_UNALIGNED)
    if (step == 1 && depth >= 8) {
        const uint32_t minus_zeros = (uint16_t)-zero_point * 0x00010001U;
        const int8_t *from = input;
        soh_int16_t *to = values;
        i = depth & ~7;
        __asm__ volatile("1:\n"
                         "ldr     r5, [%[from]], #4\n"
                         "sxtab16 r6, %[zeros], r5\n"
                         "sxtab16 r5, %[zeros], r5, ror #8\n"
                         "pkhbt   r4, r6, r5, lsl #16\n"
                         "pkhtb   r5, r5, r6, asr #16\n"
                         "ldr     lr, [%[from]], #4\n"
                         "sxtab16 r12, %[zeros], lr\n"
                         "sxtab16 lr, %[zeros], lr, ror #8\n"
                         "pkhbt   r6, r12, lr, lsl #16\n"
                         "pkhtb   lr, lr, r12, asr #16\n"
                         "stmia   %[to]!, {r4, r5, r6, lr}\n"
                         "sadd16  r4, r4, r5\n"
                         "sadd16  r6, r6, lr\n"
                         "sadd16  r4, r4, r6\n"
                         "smlad   %[total], r4, %[ones], %[total]\n"
                         "cmp     %[from], %[end]\n"
                         "bne     1b\n"
                         : [from] "+&r"(from), [to] "+&r"(to), [total] "+&r"(total)
                         : [zeros] "r"(minus_zeros), [ones] "r"(0x00010001), [end] "r"(&input[i])
                         : "r4", "r5", "r6", "r12", "lr", "cc", "memory");
    }
#endif
    for (; i < depth; i++) {
        const int32_t value = input[i * step] - zero_point;
        values[i] = (int16_t)value;
        total += value;
    }
    vector->total = total;
}

/* Adds up each group's runs of columns. The last run brings in the total and the biases. */
SOH_COLD const uint8_t *soh_dot_long(const soh_vector_t *vector, const uint8_t *weights,
                                     soh_int32_t *sums, uint32_t groups) {
    for (; groups > 0U; groups--, sums += SOH_GROUP_ROWS) {
        soh_vector_t run;
        for (uint32_t done = 0; done < vector->depth; done += run.depth) {
            const uint32_t left = vector->depth - done;
            const bool last = left <= SOH_MAX_RUN_COLUMNS;
            soh_int32_t part[SOH_GROUP_ROWS];
            soh_int16_t *values = &vector->values[done];
            soh_vector_start(&run, values, last ? left : SOH_MAX_RUN_COLUMNS,
                             last && vector->biased);
            run.total = last ? vector->total : 0;
            weights = soh_dot_run(&run, weights, part, 1);
            for (uint32_t i = 0; i < SOH_GROUP_ROWS; i++) {
                sums[i] = soh_add(done == 0U ? 0 : sums[i], part[i]);
            }
        }
    }
    return weights;
}

#if !SOH_ARM_DSP_ALONE && !SOH_ARM_THUMB1
void soh_vector_start(soh_vector_t *vector, soh_int16_t *values, uint32_t depth, bool biased) {
    vector->values = values;
    vector->depth = depth;
    vector->biased = biased;
}
#endif

#if !SOH_ARM_DSP && !SOH_ARM_THUMB1
/* 256 products of 8 by 16 bits fit in 32, whatever a bad program leaves in the vector. */
const uint8_t *soh_dot_run(const soh_vector_t *vector, const uint8_t *weights, soh_int32_t *sums,
                           uint32_t groups) {
    const soh_int16_t *values = vector->values;
    const uint32_t depth = vector->depth;
    const int32_t even_start = soh_multiply(vector->total, -SOH_EVEN_ROW_OFFSET);
    for (; groups > 0U; groups--, sums += SOH_GROUP_ROWS) {
        int32_t row0 = 0, row1 = 0, row2 = 0, row3 = 0;
        for (uint32_t pair = 0; pair < depth / 2U; pair++, weights += 8) {
            const int32_t x = values[2U * pair], y = values[2U * pair + 1U];
            row0 += (int32_t)weights[0] * x + (int32_t)weights[2] * y;
            row1 += (int8_t)weights[1] * x + (int8_t)weights[3] * y;
            row2 += (int32_t)weights[4] * x + (int32_t)weights[6] * y;
            row3 += (int8_t)weights[5] * x + (int8_t)weights[7] * y;
        }
        if (depth % 2U != 0U) {
            const int32_t x = values[depth - 1U];
            row0 += (int32_t)weights[0] * x;
            row1 += (int8_t)weights[1] * x;
            row2 += (int32_t)weights[2] * x;
            row3 += (int8_t)weights[3] * x;
            weights += 4;
        }
        sums[0] = soh_add(row0, even_start);
        sums[1] = row1;
        sums[2] = soh_add(row2, even_start);
        sums[3] = row3;
        for (uint32_t i = 0; vector->biased && i < SOH_GROUP_ROWS; i++, weights += 4) {
            sums[i] =
                soh_add(sums[i], soh_le32_signed(*(const soh_int32_t *)(const void *)weights));
        }
    }
    return weights;
}
#endif
