#include "bytes.h"

uint8_t read_u8(reader_t *reader) {
    if (reader->left == 0) {
        reader->overrun = true;
        return 0;
    }
    reader->left--;
    return *reader->next++;
}

uint16_t read_u16(reader_t *reader) {
    const uint32_t low = read_u8(reader);
    return (uint16_t)(low | (uint32_t)read_u8(reader) << 8);
}

uint32_t read_u32(reader_t *reader) {
    const uint32_t low = read_u16(reader);
    return low | (uint32_t)read_u16(reader) << 16;
}

bool read_exactly(const reader_t *reader) {
    return !reader->overrun && reader->left == 0;
}

void write_u8(writer_t *writer, uint32_t value) {
    if (writer->left > 0) {
        writer->left--;
        *writer->next++ = (uint8_t)value;
    }
}

void write_u16(writer_t *writer, uint32_t value) {
    write_u8(writer, value);
    write_u8(writer, value >> 8);
}

void write_u32(writer_t *writer, uint32_t value) {
    write_u16(writer, value);
    write_u16(writer, value >> 16);
}

void write_u64(writer_t *writer, uint64_t value) {
    write_u32(writer, (uint32_t)value);
    write_u32(writer, (uint32_t)(value >> 32));
}

void write_bytes(writer_t *writer, const void *bytes, size_t count) {
    const uint8_t *source = bytes;
    for (size_t i = 0; i < count; i++) {
        write_u8(writer, source[i]);
    }
}

writer_t write_later(writer_t *writer, size_t count) {
    const writer_t later = {writer->next, count < writer->left ? count : writer->left};
    writer->next += later.left;
    writer->left -= later.left;
    return later;
}
