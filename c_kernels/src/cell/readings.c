/* The public calls of the fuel gauge's reading. */
#include "base/parts.h"
#include "soh.h"

static bool can_read(const soh_cell_t *cell) {
    return (SOH_WITH_READING != 0) && (cell->model != NULL) &&
           ((cell->model->parts & soh_part_bit(SOH_PART_READING)) != 0u);
}

soh_result_t soh_cell_read(const soh_cell_t *cell, soh_reading_t *reading) {
    soh_details_t details;
    *reading = (soh_reading_t){.to_empty_s = SOH_NO_TIME, .to_full_s = SOH_NO_TIME};
    if (!can_read(cell) || (soh_cell_details(cell, &details) != SOH_OK)) {
        return SOH_ERROR_WRONG_KIND;
    }
    if (!details.has_soc) {
        return SOH_ERROR_NOT_READY;
    }
    reading->soc_cpct = details.soc_cpct;
    reading->soc_high_cpct = 10000u;
    reading->shown_cpct = details.soc_cpct;
    reading->full_mah = cell->model->rated_mah;
    reading->usable_mah = ((reading->full_mah / 10u) * details.soc_cpct) / 1000u;
    return SOH_OK;
}

soh_result_t soh_cell_set_voltages(soh_cell_t *cell, uint16_t empty_mv, uint16_t full_mv) {
    if (!can_read(cell)) {
        return SOH_ERROR_WRONG_KIND;
    }
    return ((full_mv == 0u) || (empty_mv < full_mv)) ? SOH_OK : SOH_ERROR_VOLTAGES;
}

soh_result_t soh_pack_read(const soh_pack_t *pack, soh_pack_reading_t *reading) {
    soh_result_t result = SOH_ERROR_NOT_READY;
    *reading = (soh_pack_reading_t){0};
    for (size_t i = 0u; i < pack->cell_count; i++) {
        soh_reading_t own;
        result = soh_cell_read(&pack->cells[i], &own);
        if (result != SOH_OK) {
            break;
        }
        if ((i == 0u) || (own.usable_mah < reading->reading.usable_mah)) {
            reading->reading = own;
            reading->emptiest_cell = i;
        }
    }
    return result;
}

soh_result_t soh_pack_balance(const soh_pack_t *pack, uint32_t *bleed_mah) {
    soh_pack_reading_t whole;
    for (size_t i = 0u; i < pack->cell_count; i++) {
        bleed_mah[i] = 0u;
    }
    return soh_pack_read(pack, &whole);
}
