/* The parts that soh_config.h can leave out. Each is named in one table only, so a linker drops
 * one whose entry is NULL. Opening an image sets a bit for each part that it needs. */
#ifndef SOH_PARTS_H
#define SOH_PARTS_H

#include <stddef.h>
#include <stdint.h>

#include "soh_config.h"

/* Bit numbers, in the order of soh_config.h. A kernel's is its own number. */
#define SOH_PART_FIRST_FRONT_END 12u
#define SOH_PART_IMAGE_VERSION_1 15u
#define SOH_PART_FIRST_ESTIMATOR 16u
#define SOH_PART_READING 18u
#define SOH_PART_LIFE 19u

/* No line of soh_config.h: a gauge's image of version 2. It holds no tuning, and its known answer
 * is that of an earlier filter. */
#define SOH_PART_UNTUNED_GAUGE 31u
/* Nor is this: a gauge whose settings end with tables of shapes. */
#define SOH_PART_SHAPE_TABLES 30u

#define SOH_IF_LINKED(with, address) (((with) != 0) ? (address) : NULL)

static inline uint32_t soh_part_bit(uint32_t part) {
    return (uint32_t)1 << part;
}

#endif
