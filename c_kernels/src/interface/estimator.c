/* What cells, packs and estimators all need. */
#include "interface/estimator.h"

#include "base/fixed_point.h"

soh_result_t soh_check_start(const soh_model_t *model, uint32_t *rated_mah, const void *memory,
                             size_t memory_bytes, size_t needed_bytes) {
    if (model->estimator == NULL) {
        return SOH_ERROR_WRONG_KIND;
    }
    if (needed_bytes == 0u || !soh_buffer_holds(memory, memory_bytes, needed_bytes) ||
        !soh_model_in_place(model)) {
        return SOH_ERROR_MEMORY;
    }
    if (*rated_mah == 0u) {
        *rated_mah = model->rated_mah;
    }
    if (*rated_mah < (uint32_t)SOH_MIN_RATED_MAH || *rated_mah > (uint32_t)SOH_MAX_RATED_MAH) {
        return SOH_ERROR_RATING;
    }
    return SOH_OK;
}

/* SOH_STATUS_OK is 0, but no real interval ends at 0. */
static bool is_zeroed(const soh_estimate_t *estimate) {
    return estimate->status == (uint8_t)SOH_STATUS_OK && estimate->soh_cpct == 0u &&
           estimate->soh_high_cpct == 0u;
}

soh_result_t soh_refuse_estimate(soh_estimate_t *estimate, soh_result_t error) {
    if (estimate != NULL && is_zeroed(estimate)) {
        estimate->status = (uint8_t)SOH_STATUS_WARMING_UP;
    }
    return error;
}

bool soh_estimate_given(const soh_estimate_t *estimate) {
    return estimate->status < (uint8_t)SOH_STATUS_WARMING_UP && !is_zeroed(estimate);
}
