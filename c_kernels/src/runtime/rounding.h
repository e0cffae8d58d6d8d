/* Integer arithmetic that rounds as TensorFlow Lite Micro does.
 *
 * A program may hold any numbers, so every sum that could leave 32 bits wraps through unsigned.
 * Like all Cortex-M compilers, we take >> of a negative value to be arithmetic. */
#ifndef SOH_ROUNDING_H
#define SOH_ROUNDING_H

#include "runtime/target.h"

/* The factor (1 + fraction_q32 / 2^32) / 2^(shift + 1), where fraction_q32 is negative. Storing the
 * mantissa less one keeps all its 31 bits in reach of a signed multiply. */
typedef struct {
    int32_t fraction_q32;
    int32_t shift; /* -32 to 31; from 0 up the factor is below a half, and "shrinks" */
} soh_scale_t;

/* From a table of a program's constants. */
SOH_INLINE soh_scale_t soh_stored_scale(const soh_scale_t *stored) {
    const soh_scale_t scale = {soh_le32_signed(stored->fraction_q32),
                               soh_le32_signed(stored->shift)};
    return scale;
}

SOH_INLINE int32_t soh_add(int32_t a, int32_t b) {
    const uint32_t wrapped = (uint32_t)a + (uint32_t)b;
    return (int32_t)wrapped;
}

SOH_INLINE int32_t soh_subtract(int32_t a, int32_t b) {
    const uint32_t wrapped = (uint32_t)a - (uint32_t)b;
    return (int32_t)wrapped;
}

SOH_INLINE int32_t soh_multiply(int32_t a, int32_t b) {
    const uint32_t wrapped = (uint32_t)a * (uint32_t)b;
    return (int32_t)wrapped;
}

/* addend + a * b. Compilers would regroup a chain of these into more instructions. */
SOH_INLINE int32_t soh_add_product(int32_t addend, int32_t a, int32_t b) {
#if SOH_ARM_DSP
    int32_t result;
    __asm__("mla %0, %1, %2, %3" : "=r"(result) : "r"(a), "r"(b), "r"(addend));
    return result;
#else
    return soh_add(addend, soh_multiply(a, b));
#endif
}

SOH_INLINE int32_t soh_shift_left(int32_t value, int32_t bits) {
    const uint32_t wrapped = (uint32_t)value << bits;
    return (int32_t)wrapped;
}

/* -1 for a negative value, and otherwise 0. */
SOH_INLINE int32_t soh_sign_mask(int32_t value) {
    return -(int32_t)((uint32_t)value >> 31);
}

/* addend + a * b / 2^32, with ties rounded up. */
SOH_INLINE int32_t soh_add_high_product(int32_t addend, int32_t a, int32_t b) {
#if SOH_ARM_DSP
    int32_t result;
    __asm__("smmlar %0, %1, %2, %3" : "=r"(result) : "r"(a), "r"(b), "r"(addend));
    return result;
#elif SOH_ARM_THUMB1
    /* Four 16 x 16-bit products; the last shift leaves the rounding bit in the carry. */
    int32_t a_low, b_low, low;
    __asm__(
        ".syntax unified\n"
        "uxth %[a_low], %[a]\n"
        "asrs %[a], %[a], #16\n"
        "uxth %[b_low], %[b]\n"
        "asrs %[b], %[b], #16\n"
        "movs %[low], %[a_low]\n"
        "muls %[low], %[b_low], %[low]\n"
        "lsrs %[low], %[low], #16\n"
        "muls %[b_low], %[a], %[b_low]\n"
        "adds %[b_low], %[b_low], %[low]\n"
        "muls %[a_low], %[b], %[a_low]\n"
        "muls %[a], %[b], %[a]\n"
        "uxth %[low], %[b_low]\n"
        "adds %[a_low], %[a_low], %[low]\n"
        "asrs %[b_low], %[b_low], #16\n"
        "adds %[a], %[a], %[b_low]\n"
        "asrs %[a_low], %[a_low], #16\n"
        "adcs %[a], %[a_low]\n"
        : [a] "+&l"(a), [b] "+&l"(b), [a_low] "=&l"(a_low), [b_low] "=&l"(b_low), [low] "=&l"(low)
        :
        : "cc");
    return soh_add(addend, a);
#else
    return soh_add(addend, (int32_t)(((int64_t)a * b + 0x80000000LL) >> 32));
#endif
}

/* The value, limited to a signed number of so many bits, which must be a constant. */
#if SOH_ARM_DSP
#define SOH_SATURATE(value, bits)                                                                  \
    __extension__({                                                                                \
        int32_t saturated_;                                                                        \
        __asm__("ssat %0, %2, %1" : "=r"(saturated_) : "r"(value), "n"(bits));                     \
        saturated_;                                                                                \
    })
#else
SOH_INLINE int32_t soh_saturate_bits(int32_t value, int32_t bits) {
    /* The casts are one instruction where the shifts are two. */
    const int32_t kept = bits == 8    ? (int32_t)(int8_t)value
                         : bits == 16 ? (int32_t)(int16_t)value
                                      : soh_shift_left(value, 32 - bits) >> (32 - bits);
    const bool fits = kept == value;
    return SOH_LIKELY(fits) ? value : soh_sign_mask(value) ^ ((1 << (bits - 1)) - 1);
}
#define SOH_SATURATE(value, bits) soh_saturate_bits(value, bits)
#endif

SOH_INLINE int32_t soh_clamp(int32_t value, int32_t low, int32_t high) {
    return value < low ? low : value > high ? high : value;
}

/* Stands for a division by 2^(shift + 1), which on a DSP core is one multiply. */
SOH_INLINE int32_t soh_divider(int32_t shift) {
#if SOH_ARM_DSP
    return INT32_MIN >> shift; /* cppcheck-suppress shiftNegativeLHS */
#else
    return shift;
#endif
}

/* addend + value / 2^(shift + 1), with ties rounded up. */
SOH_INLINE int32_t soh_add_divided(int32_t addend, int32_t value, int32_t divider) {
#if SOH_ARM_DSP
    int32_t result;
    __asm__("smmlsr %0, %1, %2, %3" : "=r"(result) : "r"(value), "r"(divider), "r"(addend));
    return result;
#else
    return soh_add(addend, soh_add(value >> divider, 1) >> 1);
#endif
}

/* A scale that shrinks, in the form that this core applies fastest. */
typedef struct {
    int32_t fraction_q32;
    int32_t divider;
} soh_shrinker_t;

SOH_INLINE soh_shrinker_t soh_shrinker(soh_scale_t scale) {
    const soh_shrinker_t shrinker = {scale.fraction_q32, soh_divider(scale.shift)};
    return shrinker;
}

/* addend + value * scale. The reference rounds twice: up at a tie after the multiply, then away
 * from zero after the shift. One off a negative product turns the second into rounding up. */
SOH_INLINE int32_t soh_add_shrunk(int32_t addend, int32_t value, soh_shrinker_t shrinker) {
    const int32_t nudged = soh_add(value, soh_sign_mask(value));
    return soh_add_divided(addend, soh_add_high_product(nudged, value, shrinker.fraction_q32),
                           shrinker.divider);
}

SOH_INLINE int8_t soh_shrink_to_int8(int32_t value, soh_shrinker_t shrinker, int32_t zero_point) {
    return (int8_t)SOH_SATURATE(soh_add_shrunk(zero_point, value, shrinker), 8);
}

/* The same for the product of two int8 values less their zero points, which has 17 bits. */
SOH_INLINE int8_t soh_shrink_product_to_int8(int32_t product, soh_shrinker_t shrinker,
                                             int32_t zero_point) {
#if SOH_ARM_THUMB1
    /* The scale's three limbs of 11, 11 and 10 bits give products that fit in a word. */
    const int32_t fraction = shrinker.fraction_q32;
    int32_t high = (product * (fraction & 0x7FF)) >> 11;
    high = (high + product * ((fraction >> 11) & 0x7FF)) >> 11;
    high = ((high + product * ((fraction >> 22) + 1024)) >> 9) + 1;
    const int32_t nudged = (high >> 1) + soh_sign_mask(product);
    return (int8_t)SOH_SATURATE(soh_add_divided(zero_point, nudged, shrinker.divider), 8);
#else
    return soh_shrink_to_int8(product, shrinker, zero_point);
#endif
}

/* For a scale that does not shrink; the reference then rounds only once. */
SOH_INLINE int32_t soh_grow(int32_t value, soh_scale_t scale) {
    const int32_t shifted = soh_shift_left(value, ~scale.shift);
    return soh_add_high_product(shifted, shifted, scale.fraction_q32);
}

SOH_INLINE int32_t soh_rescale(int32_t value, soh_scale_t scale) {
    return scale.shift < 0 ? soh_grow(value, scale) : soh_add_shrunk(0, value, soh_shrinker(scale));
}

SOH_INLINE bool soh_scale_valid(soh_scale_t scale) {
    return scale.shift >= -32 && scale.shift <= 31;
}

/* a * b / 2^31, with ties rounded up. */
int32_t soh_multiply_q31(int32_t a, int32_t b);

/* value / 2^bits with ties away from zero, for 0 to 31 bits. */
SOH_INLINE int32_t soh_round_shift(int32_t value, int32_t bits) {
    return bits == 0 ? value : soh_add(soh_add(value, soh_sign_mask(value)) >> (bits - 1), 1) >> 1;
}

#endif
