/* What the runtime asks of the compiler and the core. */
#ifndef SOH_TARGET_H
#define SOH_TARGET_H

#include "base/byte_order.h"

#if defined(__GNUC__) && defined(__OPTIMIZE__)
#define SOH_INLINE static inline __attribute__((always_inline))
#else
#define SOH_INLINE static inline
#endif

#if defined(__GNUC__)
#define SOH_NOINLINE static __attribute__((noinline))
#define SOH_MAY_ALIAS __attribute__((may_alias))
#define SOH_LIKELY(condition) (__builtin_expect((condition), 1) != 0)
#define SOH_UNUSED __attribute__((unused))
#define SOH_RESTRICT __restrict__
#define SOH_COLD __attribute__((cold)) /* runs seldom, so size matters more */
#else
#define SOH_NOINLINE static
#define SOH_MAY_ALIAS
#define SOH_COLD
#define SOH_RESTRICT
#define SOH_LIKELY(condition) (condition)
#endif

/* A function that is all assembly. The compiler must add nothing to it: no stack canary, no
 * coverage counter and no call on entry, which would overwrite its arguments. */
#if defined(__has_attribute)
#if __has_attribute(no_stack_protector)
#define SOH_NO_CANARY __attribute__((no_stack_protector))
#endif
#if __has_attribute(no_profile_instrument_function)
#define SOH_NO_COUNTERS __attribute__((no_profile_instrument_function))
#endif
#endif
#ifndef SOH_NO_CANARY /* before GCC 11 */
#define SOH_NO_CANARY __attribute__((optimize("no-stack-protector")))
#endif
#ifndef SOH_NO_COUNTERS
#define SOH_NO_COUNTERS
#endif
#define SOH_NAKED                                                                                  \
    __attribute__((naked, noinline, no_instrument_function)) SOH_NO_CANARY SOH_NO_COUNTERS

/* The assembly is in GCC's dialect, and little-endian. SOH_PORTABLE turns it off. */
#if defined(__GNUC__) && !defined(__CC_ARM) && !SOH_BIG_ENDIAN && !defined(SOH_PORTABLE)
#define SOH_ASSEMBLY 1
#else
#define SOH_ASSEMBLY 0
#endif

/* Branch target identification forbids the dot product's jumps into its unrolled loop. */
#if SOH_ASSEMBLY && defined(__thumb2__) && defined(__ARM_FEATURE_DSP) &&                           \
    !defined(__ARM_FEATURE_BTI_DEFAULT)
#define SOH_ARM_DSP 1
#else
#define SOH_ARM_DSP 0
#endif

/* Helium's vectors take over the dot product and the LSTM's units. */
#if SOH_ARM_DSP && defined(__ARM_FEATURE_MVE)
#define SOH_ARM_HELIUM 1
#define SOH_ARM_DSP_ALONE 0
#else
#define SOH_ARM_HELIUM 0
#define SOH_ARM_DSP_ALONE SOH_ARM_DSP
#endif

/* Before a short loop. Only DSP cores have the registers to gain by it. */
#if SOH_ARM_DSP && (defined(__clang__) || __GNUC__ >= 8)
#define SOH_UNROLLED _Pragma("GCC unroll 4")
#define SOH_UNROLLED_WHOLE _Pragma("GCC unroll 16")
#else
#define SOH_UNROLLED
#define SOH_UNROLLED_WHOLE
#endif

/* Thumb-1 cores have no long multiply and only eight handy registers. */
#if SOH_ASSEMBLY && defined(__thumb__) && !defined(__thumb2__)
#define SOH_ARM_THUMB1 1
#else
#define SOH_ARM_THUMB1 0
#endif

/* Of a value that is not 0. */
SOH_INLINE uint32_t soh_leading_zeros(uint32_t value) {
#if defined(__GNUC__)
    return (uint32_t)__builtin_clz(value);
#else
    uint32_t zeros = 0u;
    while ((value << zeros) < 0x80000000u) {
        zeros++;
    }
    return zeros;
#endif
}

/* Scratch memory changes its type from one operator to the next. */
typedef int16_t SOH_MAY_ALIAS soh_int16_t;
typedef int32_t SOH_MAY_ALIAS soh_int32_t;

#if SOH_ARM_DSP
/* Four int8 values at any address. The compiler knows whether one load may fetch them. */
SOH_INLINE uint32_t soh_load_four(const int8_t *values) {
    typedef struct __attribute__((packed, may_alias)) {
        uint32_t word;
    } unaligned_t;
    return ((const unaligned_t *)(const void *)values)->word;
}

/* Of each of the four pairs of int8 values. */
SOH_INLINE uint32_t soh_larger_bytes(uint32_t a, uint32_t b) {
    uint32_t larger;
    __asm__("ssub8 %0, %1, %2\n"
            "sel   %0, %1, %2"
            : "=&r"(larger)
            : "r"(a), "r"(b)
            : "cc");
    return larger;
}
#endif

#endif
