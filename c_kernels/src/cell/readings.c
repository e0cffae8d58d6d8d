/* The public calls of the fuel gauge's reading. */
#include "base/parts.h"
#include "gauge/fixed_math.h"
#include "gauge/publisher.h"
#include "gauge/reading.h"
#include "runtime/target.h"

static const soh_reading_t NO_READING = {.to_empty_s = SOH_NO_TIME, .to_full_s = SOH_NO_TIME};

#if SOH_WITH_READING

static bool can_read(const soh_cell_t *cell) {
    return (cell->model != NULL) && ((cell->model->parts & soh_part_bit(SOH_PART_READING)) != 0u);
}

SOH_COLD SOH_NOINLINE soh_result_t refuse(const soh_cell_t *cell, soh_reading_t *reading) {
    *reading = NO_READING;
    return can_read(cell) ? SOH_ERROR_NOT_READY : SOH_ERROR_WRONG_KIND;
}

soh_result_t soh_cell_read(const soh_cell_t *cell, soh_reading_t *reading) {
    soh_snapshot_words_t taken;
    if (can_read(cell) && soh_reading_take(cell, reading, &taken)) {
        return SOH_OK;
    }
    return refuse(cell, reading);
}

soh_result_t soh_cell_set_voltages(soh_cell_t *cell, uint16_t empty_mv, uint16_t full_mv) {
    if (!can_read(cell)) {
        return SOH_ERROR_WRONG_KIND;
    }
    return soh_publisher_set_voltages(cell, empty_mv, full_mv) ? SOH_OK : SOH_ERROR_VOLTAGES;
}

static uint32_t least(uint32_t a, uint32_t b) {
    return (a < b) ? a : b;
}

static void take_state_of_charge(soh_reading_t *reading, const soh_reading_t *from) {
    reading->soc_cpct = from->soc_cpct;
    reading->soc_low_cpct = from->soc_low_cpct;
    reading->soc_high_cpct = from->soc_high_cpct;
}

/* Each cell gives the pack's charge at the mean voltage of its own, which errs low. The display is
 * the lowest cell's over that and what the highest lacks, so it moves only as theirs do. */
SOH_COLD soh_result_t soh_pack_read(const soh_pack_t *pack, soh_pack_reading_t *reading) {
    soh_result_t result = SOH_ERROR_NOT_READY;
    soh_reading_t *whole = &reading->reading;
    uint32_t room_mah = UINT32_MAX;
    uint32_t lacking_cpct = UINT32_MAX;
    uint32_t string_mv = 0u;
    for (size_t i = 0u; i < pack->cell_count; i++) {
        soh_reading_t own;
        result = soh_cell_read(&pack->cells[i], &own);
        if (result != SOH_OK) {
            break;
        }
        if (i == 0u) {
            *reading = (soh_pack_reading_t){.reading = own};
        }
        if ((own.usable_mah < whole->usable_mah) ||
            ((own.usable_mah == whole->usable_mah) && (own.soc_cpct < whole->soc_cpct))) {
            reading->emptiest_cell = i;
            whole->usable_mah = own.usable_mah;
            take_state_of_charge(whole, &own);
        }
        const uint32_t own_room_mah = own.full_mah - least(own.usable_mah, own.full_mah);
        if (own_room_mah < room_mah) {
            reading->fullest_cell = i;
            room_mah = own_room_mah;
        }
        whole->to_empty_s = least(whole->to_empty_s, own.to_empty_s);
        whole->to_full_s = least(whole->to_full_s, own.to_full_s);
        whole->discharge_limit_ma = least(whole->discharge_limit_ma, own.discharge_limit_ma);
        whole->charge_limit_ma = least(whole->charge_limit_ma, own.charge_limit_ma);
        whole->shown_cpct = (uint16_t)least(whole->shown_cpct, own.shown_cpct);
        lacking_cpct = least(lacking_cpct, 10000u - own.shown_cpct);
        if (own.usable_mah > 0u) {
            string_mv += soh_whole_quotient((uint64_t)own.usable_mwh * 1000u, own.usable_mah);
        }
    }
    if (result != SOH_OK) {
        *reading = (soh_pack_reading_t){.reading = NO_READING};
        return result;
    }
    const uint32_t lowest_cpct = whole->shown_cpct;
    if (lowest_cpct > 0u) {
        whole->shown_cpct = (uint16_t)((lowest_cpct * 10000u) / (lowest_cpct + lacking_cpct));
    }
    whole->full_mah = whole->usable_mah + room_mah;
    whole->usable_mwh = soh_whole_quotient((uint64_t)whole->usable_mah * string_mv, 1000u);
    return SOH_OK;
}

typedef struct {
    int32_t soc_cpct;
    int32_t margin_cpct;
    uint32_t capacity_q14;
} balance_t;

static bool read_balance(const soh_cell_t *cell, balance_t *balance) {
    soh_snapshot_words_t taken;
    soh_reading_t reading;
    const bool given = can_read(cell) && soh_reading_take(cell, &reading, &taken);
    if (given) {
        /* One sample is too little to go by. */
        const int32_t margin_cpct = (int32_t)taken.snapshot.own_margin_cpct;
        *balance =
            (balance_t){(int32_t)reading.soc_cpct, (margin_cpct > 0) ? margin_cpct : SOH_FULL_CPCT,
                        taken.snapshot.capacity_q14};
    }
    return given;
}

SOH_COLD soh_result_t soh_pack_balance(const soh_pack_t *pack, uint32_t *bleed_mah) {
    bool given = pack->cell_count > 0u;
    balance_t lowest = {.soc_cpct = INT32_MAX};
    balance_t own;
    for (size_t i = 0u; i < pack->cell_count; i++) {
        bleed_mah[i] = 0u;
        given = given && read_balance(&pack->cells[i], &own);
        if (given && (own.soc_cpct < lowest.soc_cpct)) {
            lowest = own;
        }
    }
    if (!given) {
        const bool wrong = (pack->cell_count > 0u) && !can_read(pack->cells);
        return wrong ? SOH_ERROR_WRONG_KIND : SOH_ERROR_NOT_READY;
    }
    const uint64_t rated_mah = soh_gauge_shared(pack->cells)->recorder.scales.rated_mah;
    for (size_t i = 0u; (i < pack->cell_count) && read_balance(&pack->cells[i], &own); i++) {
        const int32_t above_cpct = own.soc_cpct - lowest.soc_cpct;
        if (above_cpct > (own.margin_cpct + lowest.margin_cpct)) {
            const uint32_t above_q14 = ((uint32_t)above_cpct * own.capacity_q14) / 10000u;
            bleed_mah[i] = (uint32_t)((rated_mah * above_q14) >> 14);
        }
    }
    return SOH_OK;
}

#else

soh_result_t soh_cell_read(const soh_cell_t *cell, soh_reading_t *reading) {
    (void)cell;
    *reading = NO_READING;
    return SOH_ERROR_WRONG_KIND;
}

soh_result_t soh_cell_set_voltages(soh_cell_t *cell, uint16_t empty_mv, uint16_t full_mv) {
    (void)cell;
    (void)empty_mv;
    (void)full_mv;
    return SOH_ERROR_WRONG_KIND;
}

soh_result_t soh_pack_read(const soh_pack_t *pack, soh_pack_reading_t *reading) {
    (void)pack;
    *reading = (soh_pack_reading_t){.reading = NO_READING};
    return SOH_ERROR_WRONG_KIND;
}

soh_result_t soh_pack_balance(const soh_pack_t *pack, uint32_t *bleed_mah) {
    for (size_t i = 0u; i < pack->cell_count; i++) {
        bleed_mah[i] = 0u;
    }
    return SOH_ERROR_WRONG_KIND;
}

#endif
