/* The public calls on a cell. */
#include "base/fixed_point.h"
#include "interface/estimator.h"

soh_result_t soh_cell_init(soh_cell_t *cell, const soh_model_t *model, uint32_t rated_mah,
                           void *memory, size_t memory_bytes) {
    const soh_result_t result =
        soh_check_start(model, &rated_mah, memory, memory_bytes, model->cell_bytes);
    if (result == SOH_OK) {
        uint8_t *bytes = (uint8_t *)memory;
        *cell = (soh_cell_t){model, &bytes[model->cell_bytes - model->member_bytes], NULL};
        model->estimator->init(cell, rated_mah);
    }
    return result;
}

/* A cell that is merely zeroed takes no samples either. */
static bool is_alone(const soh_cell_t *cell) {
    return cell->model != NULL && cell->shared == NULL;
}

void soh_cell_push(soh_cell_t *cell, const soh_sample_t *sample) {
    if (is_alone(cell)) {
        cell->model->estimator->push(cell, sample);
    }
}

void soh_cell_flush(soh_cell_t *cell) {
    if (is_alone(cell)) {
        cell->model->estimator->flush(cell);
    }
}

bool soh_cell_ready(const soh_cell_t *cell) {
    return cell->model->estimator->ready(cell);
}

soh_result_t soh_cell_estimate_observed(soh_cell_t *cell, void *scratch, size_t scratch_bytes,
                                        soh_estimate_t *estimate, const soh_observer_t *observer) {
    if (!soh_buffer_holds(scratch, scratch_bytes, cell->model->scratch_bytes)) {
        return soh_refuse_estimate(estimate, SOH_ERROR_MEMORY);
    }
    if (!soh_cell_ready(cell)) {
        return soh_refuse_estimate(estimate, SOH_ERROR_NOT_READY);
    }
    cell->model->estimator->estimate(cell, (uint8_t *)scratch, estimate, observer);
    return SOH_OK;
}

soh_result_t soh_cell_estimate(soh_cell_t *cell, void *scratch, size_t scratch_bytes,
                               soh_estimate_t *estimate) {
    return soh_cell_estimate_observed(cell, scratch, scratch_bytes, estimate, NULL);
}

soh_result_t soh_cell_last_estimate(const soh_cell_t *cell, soh_estimate_t *estimate) {
    cell->model->estimator->last_estimate(cell, estimate);
    return soh_estimate_given(estimate) ? SOH_OK : SOH_ERROR_NOT_READY;
}

uint16_t soh_cell_skipped_samples(const soh_cell_t *cell) {
    return cell->model->estimator->skipped_samples(cell);
}

soh_result_t soh_cell_details(const soh_cell_t *cell, soh_details_t *details) {
    if (cell->model->estimator->details == NULL) {
        *details = (soh_details_t){0};
        return SOH_ERROR_WRONG_KIND;
    }
    cell->model->estimator->details(cell, details);
    return SOH_OK;
}

soh_result_t soh_cell_health(const soh_cell_t *cell, soh_health_t *health) {
    if (cell->model->estimator->health == NULL) {
        *health = (soh_health_t){.status = (uint8_t)SOH_STATUS_WARMING_UP};
        return SOH_ERROR_WRONG_KIND;
    }
    cell->model->estimator->health(cell, health);
    return SOH_OK;
}

soh_result_t soh_cell_set_soh(soh_cell_t *cell, uint16_t soh_cpct, uint16_t margin_cpct) {
    if (cell->model->estimator->set_soh == NULL) {
        return SOH_ERROR_WRONG_KIND;
    }
    if (!soh_within(soh_cpct, SOH_MIN_INITIAL_CPCT, SOH_MAX_INITIAL_CPCT) ||
        !soh_within(margin_cpct, 1, SOH_MAX_INITIAL_MARGIN_CPCT)) {
        return SOH_ERROR_MALFORMED;
    }
    cell->model->estimator->set_soh(cell, soh_cpct, margin_cpct);
    return SOH_OK;
}

void soh_cell_slept(soh_cell_t *cell, uint32_t asleep_s) {
    if (cell->model->estimator->slept != NULL) {
        cell->model->estimator->slept(cell, asleep_s);
    }
}
