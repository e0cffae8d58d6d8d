/* The forecast's own arithmetic, on a curve and a history that no image can change. */
#include "gauge/life/life.h"
#include "gauge/life/life_match.h"

#include "base/byte_order.h"
#include "base/crc32.h"

#define EXPECTED_LIFE_ANSWER 0xb04a37a6u

bool soh_life_passes_own_test(void) {
    static const soh_life_settings_t SETTINGS = {.end_of_life_cpct = 8000,
                                                 .has_usual_life = 1,
                                                 .log2_life_deviation_q16 = 20000,
                                                 .curve_count = 1};
    soh_life_curve_t curve = {.log2_life_q16 = soh_le32_signed(7 * 65536)};
    for (int32_t knot = 0; knot < SOH_LIFE_CURVE_KNOTS; knot++) {
        curve.health_cpct[knot] = soh_le32_signed(9984 - (knot * (30 + knot)));
    }
    soh_life_history_t history = {.count = 0u};
    soh_history_entry_t today = {.soh_cpct = 9900u, .margin_cpct = 150u, .duration_s = 90000u};
    for (uint32_t step = 0u; step < 20u; step++) {
        today.soh_cpct = (uint16_t)(9900u - (2u * step * step));
        soh_life_history_add(&history, 200000u, &today);
    }
    soh_life_points_t points;
    soh_life_match_t match;
    soh_life_history_points(&history, &today, &points);
    soh_life_match(&SETTINGS, &curve, &points, &match);
    match.likely_q16 += soh_life_log2_hours_q16(&history);
    soh_reorder(&match, sizeof match, "I");
    return soh_crc32(0u, &match, sizeof match) == EXPECTED_LIFE_ANSWER;
}
