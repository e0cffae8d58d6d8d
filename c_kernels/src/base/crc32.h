#ifndef SOH_CRC32_H
#define SOH_CRC32_H

#include "base/byte_order.h"

/* The CRC-32 of zlib and Ethernet. Start from 0; pass the result back in to continue. */
uint32_t soh_crc32(uint32_t crc, const void *data, size_t bytes);

#endif
