/* A gauge's saved payload: four letters, then fields. Each is a tag and a length of 16 bits, and
 * its values. Release 0.2.0 left out the tags and lengths, so the library knows those by heart. */
#ifndef SOH_GAUGE_TAGGED_FIELDS_H
#define SOH_GAUGE_TAGGED_FIELDS_H

#include "gauge/generated/description.h"

#define SOH_FIELD_HEADER_BYTES 4u

typedef struct {
    const uint8_t *data; /* little-endian, at any alignment; NULL if there is no such field */
    uint32_t bytes;
} soh_span_t;

/* Writes values of 1, 2 or 4 bytes each, and returns where the next field goes. */
uint8_t *soh_field_write(uint8_t *next, uint16_t tag, const void *values, uint32_t bytes,
                         uint32_t width);
soh_span_t soh_field_find(soh_span_t payload, uint16_t tag);
/* One of its values, which the field must hold. */
uint32_t soh_field_value(soh_span_t field, uint32_t index, uint32_t width);

bool soh_is_gauge_payload(soh_span_t payload);

/* Writes SOH_SAVED_BYTES. */
void soh_saved_write(uint8_t *payload, const soh_saved_t *saved);

/* Overwrites those fields and states of *saved that the payload has. Returns false if the payload
 * does not hang together, or a value is out of its range. */
bool soh_saved_read(soh_saved_t *saved, soh_span_t payload);

#endif
