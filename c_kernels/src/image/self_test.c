/* The known-answer test. Its inputs are made here, so the image holds only the answer. */
#include "base/crc32.h"
#include "base/fixed_point.h"
#include "base/parts.h"
#include "image/image.h"
#include "interface/estimator.h"
#include "runtime/network.h"

#define NETWORK_TRIALS 2

static uint32_t try_network(uint32_t crc, const soh_network_t *network, uint8_t *scratch) {
    uint32_t random = 1;
    for (int trial = 0; trial < NETWORK_TRIALS && network->program != NULL; trial++) {
        for (uint32_t i = 0; i < network->input_bytes; i++) {
            random = random * 1664525u + 1013904223u;
            /* Small values first, which keep the layers out of saturation. */
            const int32_t value = (int32_t)(random >> 24) - 128;
            scratch[network->input_offset + i] = (uint8_t)(trial == 0 ? value / 4 : value);
        }
        soh_network_run(network, scratch, NULL);
        crc = soh_crc32(crc, scratch + network->output_offset, network->output_bytes);
    }
    return crc;
}

uint32_t soh_known_answer(const soh_model_t *model, uint8_t *scratch) {
    uint32_t crc = 0;
    if (model->estimator != NULL && model->estimator->known_answer != NULL) {
        crc = model->estimator->known_answer(model, scratch);
    }
    crc = try_network(crc, &model->encoder, scratch);
    return try_network(crc, &model->head, scratch);
}

soh_result_t soh_model_self_test(const soh_model_t *model, void *scratch, size_t scratch_bytes) {
    if (model->estimator == NULL && model->head.program == NULL) {
        return SOH_ERROR_WRONG_KIND;
    }
    if (!soh_buffer_holds(scratch, scratch_bytes, model->scratch_bytes) ||
        !soh_model_in_place(model)) {
        return SOH_ERROR_MEMORY;
    }
    const soh_estimator_t *estimator = model->estimator;
    uint8_t *bytes = (uint8_t *)scratch;
    bool passed = true;
    if ((model->parts & soh_part_bit(SOH_PART_UNTUNED_GAUGE)) == 0u) {
        passed = soh_known_answer(model, bytes) == model->known_answer;
    }
    if (passed && estimator != NULL && estimator->passes_own_test != NULL) {
        passed = estimator->passes_own_test(model, bytes);
    }
    return passed ? SOH_OK : SOH_ERROR_SELF_TEST;
}
