/* What an estimator provides. The soh_cell_* and soh_pack_* calls check their arguments and then
 * come here; no other code asks which estimator a model has.
 *
 * A pack's memory is model->shared_bytes, at every cell's `shared`, and then model->member_bytes at
 * each cell's `memory` in turn. A cell alone has those at the end of its model->cell_bytes. */
#ifndef SOH_ESTIMATOR_H
#define SOH_ESTIMATOR_H

#include "interface/sections.h"

typedef struct soh_estimator {
    /* Checks every field, and takes any further sections. The head, if any, is open already. Sets
     * the model's rated_mah, cell_bytes, shared_bytes and member_bytes (multiples of four),
     * scratch_bytes (at least the head's) and state_bytes (the payload alone). model->settings
     * points at the section, which has settings_bytes and is all 32-bit words, in this core's byte
     * order. */
    soh_result_t (*open)(soh_model_t *model, uint32_t settings_bytes, soh_sections_t *sections);
    /* Its part of the self-test is one of these, and the other is NULL. The first gives a CRC of
     * its arithmetic on made-up input, which starts the image's answer. The second needs no answer
     * from the image, so the method can change under it. */
    uint32_t (*known_answer)(const soh_model_t *model, uint8_t *scratch);
    bool (*passes_own_test)(const soh_model_t *model, uint8_t *scratch);

    /* In a pack, for every cell before the first push. The shared memory starts as zeros. */
    void (*init)(soh_cell_t *cell, uint32_t rated_mah);

    /* The control task's side, for a cell alone. */
    void (*push)(soh_cell_t *cell, const soh_sample_t *sample);
    void (*flush)(soh_cell_t *cell);

    /* The background task's side. `estimate` is only called while ready, and fills every field.
     * If it reports SOH_STAGE_PHASE, that data starts with its first sample's time_ms. */
    bool (*ready)(const soh_cell_t *cell);
    void (*estimate)(soh_cell_t *cell, uint8_t *scratch, soh_estimate_t *estimate,
                     const soh_observer_t *observer);
    /* As soh.h describes it, or with a status that gives no numbers if there is none. */
    void (*last_estimate)(const soh_cell_t *cell, soh_estimate_t *estimate);
    uint16_t (*skipped_samples)(const soh_cell_t *cell);

    /* A saved state's payload, which may lie at any alignment. One that reaches `restore` is
     * intact, but may come from another image, even one of another estimator. After any error in a
     * restore, `forget` takes all that a state holds back to how `init` left it. */
    void (*save)(const soh_cell_t *cell, uint8_t *payload);
    soh_result_t (*restore)(soh_cell_t *cell, const uint8_t *payload, uint32_t payload_bytes,
                            bool same_image);
    void (*forget)(soh_cell_t *cell);

    /* These may be NULL. */
    void (*details)(const soh_cell_t *cell, soh_details_t *details);
    void (*slept)(soh_cell_t *cell, uint32_t asleep_s);
    void (*health)(const soh_cell_t *cell, soh_health_t *health);
    void (*set_soh)(soh_cell_t *cell, uint16_t soh_cpct, uint16_t margin_cpct);
} soh_estimator_t;

/* The control task's side for all the cells of a pack, of which there is at least one. It stands
 * apart so that firmware without packs does not link it. */
typedef struct soh_pack_intake {
    void (*push)(soh_cell_t *cells, size_t cell_count, const soh_pack_sample_t *sample);
    void (*flush)(soh_cell_t *cells, size_t cell_count);
} soh_pack_intake_t;

/* A missing temperature is how some packs are built, and a dead thermistor must freeze nothing. */
static inline bool soh_is_familiar(const soh_estimate_t *estimate) {
    return soh_estimate_given(estimate) && (estimate->status == (uint8_t)SOH_STATUS_OK ||
                                            estimate->status == (uint8_t)SOH_STATUS_NO_TEMPERATURE);
}

/* By its status alone: a doubtful estimate does not replace a familiar one. */
static inline bool soh_replaces(const soh_estimate_t *estimate, const soh_estimate_t *last) {
    return soh_is_familiar(estimate) || (soh_estimate_given(estimate) && !soh_is_familiar(last));
}

static inline void soh_keep_estimate(soh_estimate_t *last, const soh_estimate_t *estimate) {
    if (soh_replaces(estimate, last)) {
        SOH_ENTER_CRITICAL();
        *last = *estimate;
        SOH_EXIT_CRITICAL();
    }
}

/* What starting cells has to check, for those that need so many bytes. A rating of 0 becomes the
 * model's. */
soh_result_t soh_check_start(const soh_model_t *model, uint32_t *rated_mah, const void *memory,
                             size_t memory_bytes, size_t needed_bytes);

/* Returns the error, and sees to it that a zeroed estimate does not read as ok. */
soh_result_t soh_refuse_estimate(soh_estimate_t *estimate, soh_result_t error);

/* False for a copy of a model, on a core where a model points into itself. */
static inline bool soh_model_in_place(const soh_model_t *model) {
#if SOH_BIG_ENDIAN
    return model->estimator == NULL || model->settings == model->native_settings;
#else
    (void)model;
    return true;
#endif
}

/* A saved state is this header, the estimator's payload, and a CRC of both. */
typedef struct {
    uint32_t magic;
    uint32_t version;
    uint32_t state_bytes;
    uint32_t model_identity;
} soh_state_header_t;

#define SOH_STATE_FRAME_BYTES ((uint32_t)(sizeof(soh_state_header_t) + sizeof(uint32_t)))

#endif
