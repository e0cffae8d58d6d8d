#include "image/image.h"

#include <string.h>

#include "base/crc32.h"
#include "base/fixed_point.h"
#include "base/parts.h"
#include "cycle/cycle.h"
#include "gauge/gauge.h"
#include "runtime/network.h"

/* Each is selected by the tag of its settings section. The order is that of soh_config.h. */
typedef struct {
    const char *tag;
    const soh_estimator_t *estimator;
} tagged_estimator_t;

static const tagged_estimator_t ESTIMATORS[] = {
    {"CYCL", SOH_IF_LINKED(SOH_WITH_CYCLE, &soh_cycle_estimator)},
    {"GAUG", SOH_IF_LINKED(SOH_WITH_GAUGE, &soh_gauge_estimator)},
};

static bool is_intact(const soh_image_header_t *header, size_t available_bytes) {
    const size_t checked_from = offsetof(soh_image_header_t, image_bytes);
    if (available_bytes < sizeof *header || soh_le32(header->magic) != SOH_IMAGE_MAGIC) {
        return false;
    }
    const uint32_t image_bytes = soh_le32(header->image_bytes);
    return image_bytes >= sizeof *header && image_bytes <= available_bytes &&
           soh_le32(header->crc) ==
               soh_crc32(0, (const uint8_t *)header + checked_from, image_bytes - checked_from);
}

/* Version 1 has three lengths, then those sections in this order, with no padding at the end. */
static bool list_fixed_sections(const uint8_t *next, uint32_t left, soh_sections_t *sections) {
    static const char *const TAGS[3] = {"CYCL", "ENCO", "HEAD"};
    const uint32_t *lengths = (const uint32_t *)(const void *)next;
    if (left < 3u * sizeof *lengths) {
        return false;
    }
    next += 3u * sizeof *lengths;
    left -= 3u * (uint32_t)sizeof *lengths;
    for (int i = 0; i < 3; i++) {
        const uint32_t bytes = soh_le32(lengths[i]);
        if (bytes > left || (uintptr_t)next % 4u != 0u) {
            return false;
        }
        if (bytes > 0u) {
            sections->list[sections->count++] = (soh_section_t){TAGS[i], next, bytes};
        }
        next = &next[bytes];
        left -= bytes;
    }
    return left == 0u;
}

static bool list_tagged_sections(const uint8_t *next, uint32_t left, soh_sections_t *sections) {
    while (left >= sizeof(soh_section_header_t) && left % 4u == 0u) {
        const soh_section_header_t *header = (const soh_section_header_t *)(const void *)next;
        const uint32_t bytes = soh_le32(header->bytes);
        next += sizeof *header;
        left -= (uint32_t)sizeof *header;
        if (bytes > left || sections->count == SOH_MAX_SECTIONS) {
            return false;
        }
        sections->list[sections->count++] = (soh_section_t){header->tag, next, bytes};
        next += soh_whole_words(bytes);
        left -= soh_whole_words(bytes);
    }
    return left == 0u;
}

static soh_result_t list_sections(const soh_image_header_t *header, soh_sections_t *sections) {
    const uint8_t *body = (const uint8_t *)(header + 1);
    const uint32_t body_bytes = soh_le32(header->image_bytes) - (uint32_t)sizeof *header;
    sections->count = 0;
    sections->parts = 0;
    sections->version = soh_le32(header->version);
    switch (sections->version) {
    case 1:
        sections->parts = soh_part_bit(SOH_PART_IMAGE_VERSION_1);
        if (SOH_WITH_IMAGE_VERSION_1 == 0) {
            return SOH_ERROR_VERSION;
        }
        return list_fixed_sections(body, body_bytes, sections) ? SOH_OK : SOH_ERROR_MALFORMED;
    case 2:
    case 3:
        return list_tagged_sections(body, body_bytes, sections) ? SOH_OK : SOH_ERROR_MALFORMED;
    default:
        return SOH_ERROR_VERSION;
    }
}

/* False if a big-endian core has no room for its own copy. */
static bool take_settings(soh_model_t *model, const soh_section_t *section) {
#if SOH_BIG_ENDIAN
    if (section->bytes > sizeof model->native_settings) {
        return false;
    }
    (void)memcpy((uint8_t *)model->native_settings, section->data, section->bytes);
    soh_reorder(model->native_settings, section->bytes, "I");
    model->settings = model->native_settings;
#else
    model->settings = section->data;
#endif
    return true;
}

/* Without a settings section, the image is a bare network. */
static soh_result_t open_estimator(soh_model_t *model, soh_sections_t *sections) {
    model->scratch_bytes = model->head.scratch_bytes;
    for (uint32_t i = 0; i < sizeof ESTIMATORS / sizeof ESTIMATORS[0]; i++) {
        const soh_section_t *settings = soh_take_section(sections, ESTIMATORS[i].tag);
        if (settings != NULL) {
            sections->parts |= soh_part_bit(SOH_PART_FIRST_ESTIMATOR + i);
            model->estimator = ESTIMATORS[i].estimator;
            if (model->estimator == NULL) {
                return SOH_ERROR_VERSION;
            }
            if (!take_settings(model, settings)) {
                return SOH_ERROR_MEMORY;
            }
            const soh_result_t result = model->estimator->open(model, settings->bytes, sections);
            model->state_bytes += SOH_STATE_FRAME_BYTES;
            return result;
        }
    }
    return SOH_OK;
}

static soh_result_t check_complete(const soh_model_t *model, const soh_sections_t *sections) {
    for (uint32_t i = 0; i < sections->count; i++) {
        const char *tag = sections->list[i].tag;
        if (tag != NULL && !soh_within(tag[0], 'a', 'z')) {
            return SOH_ERROR_VERSION;
        }
    }
    return model->estimator != NULL || model->head.program != NULL ? SOH_OK : SOH_ERROR_MALFORMED;
}

static soh_result_t open_sections(soh_model_t *model, const soh_image_header_t *header) {
    soh_sections_t sections;
    model->identity = soh_le32(header->crc);
    model->known_answer = soh_le32(header->known_answer);
    soh_result_t result = list_sections(header, &sections);
    if (result == SOH_OK) {
        result = soh_take_network(&sections, "HEAD", &model->head);
    }
    if (result == SOH_OK) {
        result = open_estimator(model, &sections);
    }
    model->parts |= sections.parts;
    return result == SOH_OK ? check_complete(model, &sections) : result;
}

soh_result_t soh_model_open(soh_model_t *model, const void *image, size_t image_bytes) {
    *model = (soh_model_t){0};
    if (!soh_buffer_holds(image, image_bytes, 0)) {
        return SOH_ERROR_MEMORY;
    }
    const soh_result_t result = is_intact((const soh_image_header_t *)image, image_bytes)
                                    ? open_sections(model, (const soh_image_header_t *)image)
                                    : SOH_ERROR_DAMAGED;
    if (result != SOH_OK) {
        const uint32_t parts = model->parts;
        *model = (soh_model_t){0}; /* so that using it anyway gives errors, not wild reads */
        model->parts = parts;
    }
    return result;
}

int8_t *soh_model_input(const soh_model_t *model, void *scratch) {
    return (int8_t *)scratch + model->head.input_offset;
}

soh_result_t soh_model_invoke(const soh_model_t *model, void *scratch, size_t scratch_bytes,
                              const soh_observer_t *observer) {
    if (model->head.program == NULL) {
        return SOH_ERROR_WRONG_KIND;
    }
    if (!soh_buffer_holds(scratch, scratch_bytes, model->scratch_bytes)) {
        return SOH_ERROR_MEMORY;
    }
    soh_network_run(&model->head, (uint8_t *)scratch, observer);
    return SOH_OK;
}

const int8_t *soh_model_output(const soh_model_t *model, const void *scratch) {
    return (const int8_t *)scratch + model->head.output_offset;
}
