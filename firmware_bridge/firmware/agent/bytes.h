/* Little-endian fields in a buffer. No access leaves the buffer, whatever is asked for. */
#ifndef AGENT_BYTES_H
#define AGENT_BYTES_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef struct {
    const uint8_t *next;
    size_t left;
    bool overrun; /* a read went past the end, and gave 0 */
} reader_t;

typedef struct {
    uint8_t *next;
    size_t left; /* writes that do not fit are dropped */
} writer_t;

uint8_t read_u8(reader_t *reader);
uint16_t read_u16(reader_t *reader);
uint32_t read_u32(reader_t *reader);

/* True if the fields read were all there, and nothing follows them. */
bool read_exactly(const reader_t *reader);

void write_u8(writer_t *writer, uint32_t value);
void write_u16(writer_t *writer, uint32_t value);
void write_u32(writer_t *writer, uint32_t value);
void write_u64(writer_t *writer, uint64_t value);
void write_bytes(writer_t *writer, const void *bytes, size_t count);

/* Sets `count` bytes aside, to be filled in later through the writer returned. */
writer_t write_later(writer_t *writer, size_t count);

#endif
