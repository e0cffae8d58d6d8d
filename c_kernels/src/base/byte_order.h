/* Images, saved states and an observer's data are little-endian on every core. These convert in
 * either direction, and compile to nothing on a little-endian one. */
#ifndef SOH_BYTE_ORDER_H
#define SOH_BYTE_ORDER_H

#include "soh.h"

static inline uint32_t soh_le32(uint32_t value) {
#if SOH_BIG_ENDIAN
    return (value << 24) | ((value & 0xFF00u) << 8) | ((value >> 8) & 0xFF00u) | (value >> 24);
#else
    return value;
#endif
}

static inline int32_t soh_le32_signed(int32_t value) {
    return (int32_t)soh_le32((uint32_t)value);
}

/* Converts fields in place, at any alignment. The layout is as for Python's struct: B, H and I are
 * 1, 2 and 4 bytes, in either case, after an optional count. The last field repeats to the end. */
#if SOH_BIG_ENDIAN
void soh_reorder(void *data, size_t bytes, const char *layout);
#else
static inline void soh_reorder(const void *data, size_t bytes, const char *layout) {
    (void)data;
    (void)bytes;
    (void)layout;
}
#endif

#define SOH_ESTIMATE_LAYOUT "I2B15H" /* of a soh_estimate_t */

#endif
