/* The tagged parts of an image, while it is being opened. */
#ifndef SOH_SECTIONS_H
#define SOH_SECTIONS_H

#include "soh.h"

#define SOH_MAX_SECTIONS 12u

typedef struct {
    const char *tag;     /* four letters; NULL once taken */
    const uint8_t *data; /* in the image, and 4-byte aligned */
    uint32_t bytes;
} soh_section_t;

typedef struct {
    soh_section_t list[SOH_MAX_SECTIONS];
    uint32_t count;
    uint32_t version; /* the image's */
    uint32_t parts;   /* those that the sections taken so far need; see base/parts.h */
} soh_sections_t;

/* NULL if there is none. An image is refused if a section whose tag starts with a capital is never
 * taken, so an older library cannot ignore what a newer release relies on. */
const soh_section_t *soh_take_section(soh_sections_t *sections, const char *tag);

/* Opens the section as a network. If there is none, the network's program stays NULL. */
soh_result_t soh_take_network(soh_sections_t *sections, const char *tag, soh_network_t *network);

#endif
