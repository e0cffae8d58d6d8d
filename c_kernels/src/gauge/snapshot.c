#include "gauge/snapshot.h"

#include "gauge/fixed_math.h"
#include "runtime/target.h"

#define GAUSS_INSET_Q16 13849 /* (1 - 1 / sqrt(3)) / 2 */
#define TAPER_SPAN_S ((3600 * SOH_TAPER_SPAN_Q16) / SOH_TAPER_START_Q16)

static int32_t times(int32_t a_q16, int32_t b_q16) {
    return soh_product(a_q16, b_q16, 16u);
}

static uint16_t half_word(int32_t value) {
    return (uint16_t)soh_clamp(value, 0, (int32_t)UINT16_MAX);
}

static int32_t volts_q16(uint32_t voltage_mv) {
    const uint32_t voltage_q16 = (voltage_mv * 8192u) / 125u;
    return (int32_t)voltage_q16;
}

static int32_t millivolts(int32_t voltage_q16) {
    return times(voltage_q16, 1000);
}

/* Of the resting voltage, over a span to each side. */
static int32_t rise_around(const soh_loaded_t *cell, int32_t soc_q16, int32_t span_q16) {
    return soh_loaded_resting(cell, soc_q16 + span_q16) -
           soh_loaded_resting(cell, soc_q16 - span_q16);
}

static int32_t mid_taper_q16(const soh_ends_t *ends) {
    return ((int32_t)ends->full_soc_q14 * 4) - (SOH_TAPER_SPAN_Q16 / 2);
}

SOH_COLD bool soh_ends_find(soh_ends_t *ends, const soh_gauge_t *gauge, uint32_t empty_mv,
                            uint32_t full_mv) {
    const soh_gauge_settings_t *settings = gauge->settings;
    const soh_tuning_t *tuning = &gauge->tuning;
    const int32_t taper_q16 = (tuning->taper_rate_q24 > 0)
                                  ? soh_clamp(tuning->taper_rate_q24 / 256, 64, SOH_ONE_Q16)
                                  : SOH_USUAL_TAPER_RATE_Q16;
    soh_loaded_t cell;
    soh_loaded_start(&cell, settings, settings->usual_health / 2048, 250);

    cell.hysteresis = -SOH_ONE_Q16;
    soh_loaded_set_rates(&cell, -SOH_CHECKUP_RATE_Q16, -SOH_CHECKUP_RATE_Q16);
    const int32_t own_empty_q16 =
        (tuning->empty_v_q24 > 0) ? (tuning->empty_v_q24 / 256) : soh_loaded_voltage(&cell, 0);
    cell.hysteresis = SOH_ONE_Q16;
    soh_loaded_set_rates(&cell, taper_q16, taper_q16);
    const int32_t top_mv = millivolts(soh_loaded_voltage(&cell, SOH_ONE_Q16));
    const int32_t own_full_mv =
        (tuning->full_v_q24 > 0) ? millivolts(tuning->full_v_q24 / 256) : top_mv;

    ends->empty_mv = half_word((empty_mv > 0u) ? (int32_t)empty_mv : millivolts(own_empty_q16));
    ends->full_mv = half_word((full_mv > 0u) ? (int32_t)full_mv : own_full_mv);
    const bool fills = ((int32_t)ends->full_mv + SOH_NEARLY_FULL_MV) > top_mv;
    ends->full_soc_q14 =
        half_word((fills ? SOH_ONE_Q16 : soh_loaded_soc_at(&cell, volts_q16(ends->full_mv))) / 4);
    ends->taper_rate_q14 = half_word(taper_q16 / 4);
    /* At constant voltage the cell is a capacitor, of its charge over its rise, and a resistor. */
    const int32_t rise = soh_clamp(rise_around(&cell, mid_taper_q16(ends), SOH_TAPER_SPAN_Q16 / 2),
                                   SOH_LEAST_TAPER_RISE_V_Q16, INT32_MAX);
    ends->taper_s_per_v = ((tuning->taper_gain_q24 / 256) * TAPER_SPAN_S) / rise;
    return ((int32_t)ends->empty_mv >= SOH_LOWEST_END_MV) &&
           soh_within((int32_t)ends->full_mv, (int32_t)ends->empty_mv + SOH_LEAST_SPAN_MV,
                      SOH_HIGHEST_END_MV);
}

SOH_COLD void soh_snapshot_anchor(soh_loaded_t *cell, const int32_t *loads_q16, int32_t soc_q16,
                                  int32_t voltage_q16) {
    const int32_t scale = cell->scale;
    cell->scale = SOH_ONE_Q16;
    cell->hysteresis = soh_clamp(loads_q16[SOH_LOAD_HYSTERESIS], -SOH_ONE_Q16, SOH_ONE_Q16);
    soh_loaded_set_loads(cell, loads_q16);
    const int32_t tabled = soh_loaded_overpotential(cell, soc_q16);
    const int32_t seen = voltage_q16 - soh_loaded_resting(cell, soc_q16);
    const int64_t square_q32 = (int64_t)tabled * tabled;
    const int64_t noise_q32 = (int64_t)SOH_SCALE_NOISE_V_Q16 * SOH_SCALE_NOISE_V_Q16;
    const int32_t wanted = soh_clamp(
        soh_quotient((((int64_t)tabled * seen) + noise_q32) * SOH_ONE_Q16, square_q32 + noise_q32),
        SOH_LEAST_SCALE_Q16, SOH_MOST_SCALE_Q16);
    /* A quarter of the way at most. Where the curve is steep, a point of SOC explains a miss as
     * well, and under a light load so does the relaxation from a heavy one. */
    const int64_t by_soc = rise_around(cell, soc_q16, SOH_SLOPE_SPAN_Q16) / 4;
    const int32_t loaded =
        soh_clamp(soh_magnitude(loads_q16[SOH_LOAD_RATE]) / SOH_SCALE_SURE_RATE, 0, SOH_ONE_Q16);
    const int32_t gain = soh_quotient((square_q32 - (noise_q32 / 4)) * loaded,
                                      (4 * square_q32) + noise_q32 + (by_soc * by_soc));
    cell->scale = scale + times(wanted - scale, soh_clamp(gain, 0, SOH_ONE_Q16));
    /* Nothing says that the miss of a rest or a charge will last. */
    const int32_t share =
        soh_limit(-SOH_OFFSET_PER_RATE * (int64_t)loads_q16[SOH_LOAD_RATE], 0, SOH_ONE_Q16);
    cell->offset = times(seen - times(tabled, cell->scale), share);
}

static int32_t soc_of(const soh_snapshot_t *snapshot) {
    return ((int32_t)snapshot->held_q14 * SOH_ONE_Q16) / (int32_t)snapshot->capacity_q14;
}

/* Two points, placed as Gauss did, give the mean of a cubic exactly. */
static void project_discharge(soh_snapshot_t *snapshot, soh_loaded_t *cell, const soh_ends_t *ends,
                              int32_t peak_q16) {
    const int32_t soc = soc_of(snapshot);
    const int32_t load = snapshot->load_q16;
    cell->hysteresis = -SOH_ONE_Q16;
    soh_loaded_set_rates(cell, (peak_q16 > load) ? -peak_q16 : -load, -load);
    const int32_t cutoff = soh_loaded_soc_at(cell, volts_q16(ends->empty_mv));
    snapshot->cutoff_q14 = half_word(times(cutoff, (int32_t)snapshot->capacity_q14));

    soh_loaded_set_rates(cell, -load, -load);
    const int32_t top = soh_clamp(soc, cutoff, SOH_ONE_Q16);
    const int32_t inset = times(top - cutoff, GAUSS_INSET_Q16);
    const int32_t both =
        soh_loaded_voltage(cell, cutoff + inset) + soh_loaded_voltage(cell, top - inset);
    snapshot->mean_mv =
        half_word(soh_clamp(millivolts(both / 2), SOH_LOWEST_END_MV, SOH_HIGHEST_END_MV));
}

static int32_t drop_mv_q3(soh_loaded_t *cell, int32_t soc_q16, const int32_t *loads_q16) {
    soh_loaded_set_loads(cell, loads_q16);
    return times(soh_loaded_overpotential(cell, soc_q16), 8000);
}

static void project_limits(soh_snapshot_t *snapshot, soh_loaded_t *cell) {
    static const int32_t RATE[5] = {SOH_ONE_Q16, 0, 0, 0, 0};
    static const int32_t BENT[5] = {0, SOH_ONE_Q16, 0, 0, 0};
    static const int32_t LAGS[5] = {0, 0, SOH_FAST_SHARE_Q16, SOH_SLOW_SHARE_Q16,
                                    SOH_SLOWEST_SHARE_Q16};
    const int32_t soc = soh_clamp(soc_of(snapshot), 0, SOH_ONE_Q16);
    const int32_t bent = drop_mv_q3(cell, soc, BENT);
    /* A real drop does not level off as the bend does, and no cell resists large currents more.
     * What is left out of the bend is taken straight, as it is at 1C. */
    snapshot->bent_mv_q3 = half_word(times(bent, SOH_BEND_SHARE_Q16));
    snapshot->instant_mv_q3 =
        half_word(drop_mv_q3(cell, soc, RATE) + ((bent - (int32_t)snapshot->bent_mv_q3) / 2));
    snapshot->lagging_mv_q3 = half_word(drop_mv_q3(cell, soc, LAGS));
    const int32_t slope_mv_q3 = times(rise_around(cell, soc, SOH_SLOPE_SPAN_Q16), 8000 * 16);
    const uint16_t emptying_mv_q3 = half_word((slope_mv_q3 * SOH_LIMIT_S) / 3600);
    snapshot->held_mv_q3 = half_word(1 + (int32_t)snapshot->instant_mv_q3 +
                                     (int32_t)snapshot->lagging_mv_q3 + (int32_t)emptying_mv_q3);
}

static void project_taper(soh_snapshot_t *snapshot, soh_loaded_t *cell, const soh_ends_t *ends) {
    soh_loaded_set_rates(cell, SOH_TAPER_START_Q16, SOH_TAPER_START_Q16);
    const int32_t drop = soh_loaded_overpotential(cell, mid_taper_q16(ends));
    snapshot->taper_s =
        half_word(times(times(drop, (int32_t)snapshot->capacity_q14 * 4), ends->taper_s_per_v));
}

SOH_COLD void soh_snapshot_project(soh_snapshot_t *snapshot, soh_loaded_t *cell,
                                   const soh_ends_t *ends, int32_t peak_q16) {
    project_discharge(snapshot, cell, ends, peak_q16);
    project_limits(snapshot, cell);
    project_taper(snapshot, cell, ends);
}

SOH_COLD bool soh_snapshot_guess(soh_snapshot_t *snapshot, const soh_gauge_settings_t *settings,
                                 const soh_ends_t *ends, int32_t rate_q16, uint32_t voltage_mv,
                                 int32_t temperature_dc) {
    const int32_t capacity_q14 = (int32_t)snapshot->capacity_q14;
    soh_loaded_t cell;
    soh_loaded_start(&cell, settings, capacity_q14 * 4, temperature_dc);
    /* The load may have begun just now or long ago, and a rest may follow a charge or not. */
    const int32_t doubted_q16 = soh_magnitude(rate_q16) + SOH_GUESS_PAST_RATE_Q16;
    soh_loaded_set_rates(&cell, doubted_q16, doubted_q16);
    const int32_t resting = soh_loaded_resting(&cell, SOH_ONE_Q16 / 2);
    cell.hysteresis = SOH_ONE_Q16;
    const int32_t noise = SOH_GUESS_NOISE_V_Q16 +
                          soh_magnitude(soh_loaded_resting(&cell, SOH_ONE_Q16 / 2) - resting) +
                          (soh_magnitude(soh_loaded_overpotential(&cell, SOH_ONE_Q16 / 2)) / 2);
    soh_loaded_set_rates(&cell, rate_q16, rate_q16 / 2);
    cell.hysteresis = soh_clamp(rate_q16, -SOH_GUESS_REST_RATE_Q16, SOH_GUESS_REST_RATE_Q16) *
                      (SOH_ONE_Q16 / SOH_GUESS_REST_RATE_Q16);
    const int32_t low = soh_loaded_soc_at(&cell, volts_q16(voltage_mv) - noise);
    const int32_t high = soh_loaded_soc_at(&cell, volts_q16(voltage_mv) + noise);
    const int32_t soc = (low + high) / 2;
    const int32_t margin_cpct =
        times(soh_clamp((high - low) / 2, SOH_LEAST_GUESS_MARGIN_Q16, SOH_ONE_Q16), SOH_FULL_CPCT);

    const int32_t guessed_q14 = times(soc, capacity_q14);
    const int32_t apart_cpct =
        (soh_magnitude(snapshot->held_q14 - guessed_q14) * SOH_FULL_CPCT) / capacity_q14;
    const int32_t saved_cpct = (int32_t)snapshot->margin_cpct;
    const bool replaced = (saved_cpct > margin_cpct) || (apart_cpct > (saved_cpct + margin_cpct));
    if (replaced) {
        snapshot->held_q14 = (int16_t)guessed_q14;
        snapshot->margin_cpct = (uint16_t)margin_cpct;
        soh_snapshot_project(snapshot, &cell, ends, 0);
        snapshot->shown_cpct = (uint16_t)soh_snapshot_usable_cpct(snapshot, ends);
        soh_snapshot_aim(snapshot, ends);
    }
    return replaced;
}

static int32_t at_least_one(int32_t value) {
    return (value > 1) ? value : 1;
}

/* Rounded up, so that the display gets there. */
static int32_t pace_q10(int32_t left_cpct, int32_t left_q14) {
    return 1 + ((left_cpct * 1024) / at_least_one(left_q14));
}

SOH_COLD int32_t soh_snapshot_usable_cpct(const soh_snapshot_t *snapshot, const soh_ends_t *ends) {
    const int32_t cutoff_q14 = (int32_t)snapshot->cutoff_q14;
    const int32_t span_q14 = at_least_one(soh_snapshot_full_q14(snapshot, ends) - cutoff_q14);
    return (soh_clamp(snapshot->held_q14 - cutoff_q14, 0, span_q14) * SOH_FULL_CPCT) / span_q14;
}

/* It heads straight for 0 at the cut-off, or for 100 at full, so a correction is spread over all
 * that is left. */
SOH_COLD void soh_snapshot_aim(soh_snapshot_t *snapshot, const soh_ends_t *ends) {
    const int32_t from_q14 =
        snapshot->held_q14 + soh_counted_q14(snapshot->count_q14, snapshot->shown_count_q14);
    const int32_t full_q14 = soh_snapshot_full_q14(snapshot, ends);
    const int32_t cutoff_q14 = (int32_t)snapshot->cutoff_q14;
    const int32_t shown_cpct = (int32_t)snapshot->shown_cpct;
    const int32_t steepest_q10 = soh_clamp(pace_q10(SOH_STEEPEST_EVEN_CPCT, full_q14 - cutoff_q14),
                                           SOH_STEEPEST_CPCT / 16, (int32_t)UINT16_MAX);
    const int32_t up_q10 =
        pace_q10(SOH_FULL_CPCT - shown_cpct, full_q14 - SOH_SHOWN_EARLY_Q14 - from_q14);
    snapshot->paces_q10[0] = (uint16_t)soh_clamp(up_q10, 0, steepest_q10);
    snapshot->paces_q10[1] =
        (uint16_t)soh_clamp(pace_q10(shown_cpct, from_q14 - cutoff_q14), 0, steepest_q10);
}
