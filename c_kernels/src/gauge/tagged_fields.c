#include "gauge/tagged_fields.h"

#include <string.h>

#include "base/byte_order.h"
#include "gauge/kalman.h"
#include "runtime/target.h"

#define MAGIC_BYTES 4u
#define TAGGED_MAGIC 0x54554147u   /* "GAUT" */
#define UNTAGGED_MAGIC 0x47554147u /* "GAUG" */
#define MOST_STATES 64u

static const char *layout_of(uint32_t width) {
    if (width == 4u) {
        return "I";
    }
    return (width == 2u) ? "H" : "B";
}

static void copy_values(void *to, const void *from, uint32_t bytes, uint32_t width) {
    (void)memcpy(to, from, bytes);
    soh_reorder(to, bytes, layout_of(width));
}

SOH_COLD uint8_t *soh_field_write(uint8_t *next, uint16_t tag, const void *values, uint32_t bytes,
                                  uint32_t width) {
    const soh_field_header_t header = {tag, (uint16_t)bytes};
    copy_values(next, &header, SOH_FIELD_HEADER_BYTES, 2u);
    copy_values(&next[SOH_FIELD_HEADER_BYTES], values, bytes, width);
    return &next[SOH_FIELD_HEADER_BYTES + bytes];
}

SOH_COLD uint32_t soh_field_value(soh_span_t field, uint32_t index, uint32_t width) {
    uint32_t value = 0u;
    for (uint32_t byte = 0u; byte < width; byte++) {
        value |= (uint32_t)field.data[(index * width) + byte] << (8u * byte);
    }
    return value;
}

static uint32_t magic_of(soh_span_t payload) {
    return (payload.bytes >= MAGIC_BYTES) ? soh_field_value(payload, 0u, MAGIC_BYTES) : 0u;
}

static bool is_untagged(soh_span_t payload) {
    return (magic_of(payload) == UNTAGGED_MAGIC) && (payload.bytes == SOH_UNTAGGED_BYTES);
}

SOH_COLD bool soh_is_gauge_payload(soh_span_t payload) {
    return (magic_of(payload) == TAGGED_MAGIC) || is_untagged(payload);
}

static soh_span_t find_untagged(soh_span_t payload, uint16_t tag) {
    soh_span_t found = {NULL, 0u};
    uint32_t start = MAGIC_BYTES;
    if (tag == SOH_TAG_STATES) {
        found = (soh_span_t){soh_untagged_state_tags, 2u * SOH_UNTAGGED_STATES};
    }
    for (uint32_t i = 0u; i < SOH_UNTAGGED_FIELDS; i++) {
        if (soh_untagged_fields[i].tag == tag) {
            found = (soh_span_t){&payload.data[start], soh_untagged_fields[i].bytes};
        }
        start += soh_untagged_fields[i].bytes;
    }
    return found;
}

/* Finds nothing unless the fields fill the payload exactly. */
static soh_span_t find_tagged(soh_span_t payload, uint16_t tag) {
    const soh_span_t nothing = {NULL, 0u};
    soh_span_t found = nothing;
    uint32_t start = MAGIC_BYTES;
    while ((start + SOH_FIELD_HEADER_BYTES) <= payload.bytes) {
        const soh_span_t header = {&payload.data[start], SOH_FIELD_HEADER_BYTES};
        const uint32_t bytes = soh_field_value(header, 1u, 2u);
        start += SOH_FIELD_HEADER_BYTES;
        if (soh_field_value(header, 0u, 2u) == tag) {
            found = (soh_span_t){&payload.data[start], bytes};
        }
        start += bytes;
    }
    return (start == payload.bytes) ? found : nothing;
}

SOH_COLD soh_span_t soh_field_find(soh_span_t payload, uint16_t tag) {
    return is_untagged(payload) ? find_untagged(payload, tag) : find_tagged(payload, tag);
}

SOH_COLD void soh_saved_write(uint8_t *payload, const soh_saved_t *saved) {
    const uint32_t magic = TAGGED_MAGIC;
    const soh_kalman_t *kalman = &saved->cell_state.kalman;
    const uint8_t *bytes = (const uint8_t *)saved;
    copy_values(payload, &magic, MAGIC_BYTES, 4u);
    uint8_t *next = &payload[MAGIC_BYTES];
    next = soh_field_write(next, SOH_TAG_STATES, soh_state_tags, 2u * SOH_STATES, 2u);
    next = soh_field_write(next, SOH_TAG_MEANS, kalman->means_q24, 4u * SOH_STATES, 4u);
    next = soh_field_write(next, SOH_TAG_COVARIANCES, kalman->covariances_q30,
                           (uint32_t)sizeof kalman->covariances_q30, 4u);
    for (uint32_t i = 0u; i < SOH_SAVED_FIELDS; i++) {
        const soh_saved_field_t *field = &soh_saved_fields[i];
        next = soh_field_write(next, field->tag, &bytes[field->offset], field->bytes, field->width);
    }
    /* Flash is written in words, so a field of zeros fills the last one. */
    const uint32_t left = SOH_SAVED_BYTES - (uint32_t)(next - payload);
    if (left > 0u) {
        const uint32_t zeros = 0u;
        (void)soh_field_write(next, 0u, &zeros, left - SOH_FIELD_HEADER_BYTES, 1u);
    }
}

/* `count` if it is not among them. */
static uint32_t index_of(uint16_t tag, soh_span_t tags, uint32_t count) {
    uint32_t index = 0u;
    while ((index < count) && (soh_field_value(tags, index, 2u) != tag)) {
        index++;
    }
    return index;
}

/* Leaving out the row and column of a state that has gone gives the others' own covariance. */
static bool read_kalman(soh_kalman_t *kalman, soh_span_t payload) {
    const soh_span_t tags = soh_field_find(payload, SOH_TAG_STATES);
    const soh_span_t means = soh_field_find(payload, SOH_TAG_MEANS);
    const soh_span_t covariances = soh_field_find(payload, SOH_TAG_COVARIANCES);
    const uint32_t count = tags.bytes / 2u;
    if ((count == 0u) || (count > MOST_STATES) || (means.bytes != (4u * count)) ||
        (covariances.bytes != (2u * count * (count + 1u)))) {
        return false;
    }
    uint32_t saved_as[SOH_STATES];
    for (uint32_t row = 0u; row < SOH_STATES; row++) {
        saved_as[row] = index_of(soh_state_tags[row], tags, count);
        for (uint32_t column = 0u; column <= row; column++) {
            if ((saved_as[row] < count) && (saved_as[column] < count)) {
                const uint32_t entry = soh_kalman_entry(saved_as[row], saved_as[column]);
                kalman->covariances_q30[soh_kalman_entry(row, column)] =
                    (int32_t)soh_field_value(covariances, entry, 4u);
            }
        }
        if (saved_as[row] < count) {
            kalman->means_q24[row] = (int32_t)soh_field_value(means, saved_as[row], 4u);
        }
    }
    return true;
}

static bool is_in_range(const soh_saved_field_t *field, soh_span_t found) {
    const uint32_t width = field->width;
    const uint32_t sign = field->is_signed ? ((uint32_t)1 << ((8u * width) - 1u)) : 0u;
    const int32_t *range = soh_ranges[field->range];
    bool in_range = true;
    for (uint32_t i = 0u; (i * width) < found.bytes; i++) {
        const uint32_t raised = soh_field_value(found, i, width) ^ sign;
        const int64_t value = (int64_t)raised - (int64_t)sign;
        in_range = in_range && (value >= range[0]) && (value <= range[1]);
    }
    return in_range || (range[0] == range[1]);
}

SOH_COLD bool soh_saved_read(soh_saved_t *saved, soh_span_t payload) {
    uint8_t *bytes = (uint8_t *)saved;
    bool sound = read_kalman(&saved->cell_state.kalman, payload);
    for (uint32_t i = 0u; i < SOH_SAVED_FIELDS; i++) {
        const soh_saved_field_t *field = &soh_saved_fields[i];
        const soh_span_t found = soh_field_find(payload, field->tag);
        if ((found.data != NULL) && (found.bytes == field->bytes)) {
            copy_values(&bytes[field->offset], found.data, found.bytes, field->width);
            sound = sound && is_in_range(field, found);
        }
    }
    return sound;
}
