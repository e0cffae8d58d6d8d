/* A cost is minus log2 of a weight, in Q12. */
#include "gauge/life/life_match.h"

#include "base/byte_order.h"
#include "base/fixed_point.h"
#include "base/power_of_two.h"
#include "gauge/fixed_math.h"

#define Q12(constant) ((int32_t)((constant) * 4096.0))
#define HALF_Q16 32768
#define TODAY ((uint32_t)SOH_LIFE_POINTS - 1u)

/* The share of life that is used, as log2 of its odds, in halves. */
#define FIRST_ODDS (-10)
#define LAST_ODDS 12

/* Bins of log2 of the life left over the history's span, in halves. */
#define FIRST_BIN (-12)
#define BINS 38u

/* How a cell departs from its curve: at each point, and at all of them together. A gauge's error is
 * half of each kind, so each deviation is 0.7 of the margin over 1.645. */
#define CURVE_MISFIT_CPCT 60
#define CURVE_OFFSET_CPCT 70
#define DEVIATION_PER_MARGIN_Q16 27888

/* Half of all histories begin with the cell's life. 85 % of cells age at the curves' pace; log2 of
 * the others' lives has a deviation of 2. Each cost includes its density's constant factor. */
#define COST_NEW_AT_PACE Q12(2.5602)
#define COST_NEW_AT_ANY_PACE Q12(6.0627)
#define COST_LATE_AT_PACE Q12(2.7632)
#define COST_LATE_AT_ANY_PACE Q12(6.5915)
#define COST_PER_CHI_SQUARE_Q16 47274 /* half of log2(e) */
#define WORST_COST 0x10000000

/* The best weight is about 2^21, which leaves room for the sum of all. One that is 2^16 times
 * smaller counts for nothing. */
#define WEIGHT_BITS 21
#define NEGLIGIBLE_COST Q12(16)

#define USUAL_CHI_SQUARE 12
#define WORST_CHI_SQUARE 36

typedef struct {
    uint32_t bins[BINS];
    uint32_t heights[SOH_MAX_KNOTS]; /* weighted; in 2^16 hundredths of a percent */
    uint32_t misfit;                 /* weighted; a share of the worst chi square */
    uint32_t at_pace;
    uint32_t total;
    uint32_t here;     /* of the present curve and share used */
    int32_t best_bits; /* the least cost so far, rounded down */
} match_sums_t;

typedef struct {
    const soh_life_points_t *points;
    int32_t inverses_q20[SOH_LIFE_POINTS];  /* of each point's deviation */
    int32_t leverages_q24[SOH_LIFE_POINTS]; /* of each on the common offset */
    int32_t pace_cost;                      /* of the deviation of a usual life */
    int32_t per_deviation_q16;

    /* The present curve and share used. */
    const soh_life_curve_t *curve;
    int32_t log2_odds_q16;
    int32_t used_q16;
    int32_t today_q8;       /* the last point's deviations, which no placing moves */
    int32_t new_misfit_q12; /* had the history begun with the life; below 0 until needed */

    match_sums_t sums;
} matcher_t;

static int32_t match_deviation_cpct(int32_t margin_cpct, int64_t least_cpct) {
    const int64_t own_q4 = soh_product(margin_cpct, DEVIATION_PER_MARGIN_Q16, 12u);
    return soh_root((own_q4 * own_q4) + (least_cpct * least_cpct * 256));
}

static void weigh_history_points(matcher_t *matcher) {
    const int32_t *margins_cpct = matcher->points->margin_cpct;
    const int64_t offset_q20 =
        soh_quotient(SOH_ONE_Q24, match_deviation_cpct(margins_cpct[TODAY], CURVE_OFFSET_CPCT));
    int64_t squares_q40 = offset_q20 * offset_q20;
    for (uint32_t i = 0u; i < (uint32_t)SOH_LIFE_POINTS; i++) {
        const int32_t inverse_q20 =
            soh_quotient(SOH_ONE_Q24, match_deviation_cpct(margins_cpct[i], CURVE_MISFIT_CPCT));
        matcher->inverses_q20[i] = inverse_q20;
        squares_q40 += (int64_t)inverse_q20 * inverse_q20;
    }
    const int32_t root_q32 = soh_root(squares_q40 * SOH_ONE_Q24);
    for (uint32_t i = 0u; i < (uint32_t)SOH_LIFE_POINTS; i++) {
        matcher->leverages_q24[i] =
            soh_quotient((int64_t)matcher->inverses_q20[i] * SOH_ONE_Q24 * 4096, root_q32);
    }
}

/* For a share from 0 to just under 1. */
static inline int32_t curve_health_q4(const soh_life_curve_t *curve, int32_t used_q16) {
    const int32_t *knots = &curve->health_cpct[used_q16 >> 11];
    const int32_t before = soh_le32_signed(knots[0]);
    return (before * 16) + (((soh_le32_signed(knots[1]) - before) * (used_q16 & 2047)) >> 7);
}

static inline int32_t deviations_q8(const matcher_t *matcher, uint32_t point, int32_t used_q16) {
    const int32_t miss_q4 =
        (matcher->points->health_cpct[point] * 16) - curve_health_q4(matcher->curve, used_q16);
    return (int32_t)(((int64_t)miss_q4 * matcher->inverses_q20[point]) >> 16);
}

/* The age is the history's span, doubled so many times. So what was seen is a share up to 1. */
static int32_t chi_square_q12(const matcher_t *matcher, int32_t doublings_q16) {
    const uint32_t seen_q16 = (doublings_q16 == 0) ? (uint32_t)SOH_ONE_Q16
                                                   : (uint32_t)soh_power_of_two_q16(-doublings_q16);
    const int32_t covered_q16 = (int32_t)((seen_q16 * (uint32_t)matcher->used_q16) >> 16);
    const int32_t start_q16 = matcher->used_q16 - covered_q16;
    int64_t squares_q16 = (int64_t)matcher->today_q8 * matcher->today_q8;
    int64_t offset_q32 = (int64_t)matcher->today_q8 * matcher->leverages_q24[TODAY];
    for (uint32_t i = 0u; i < TODAY; i++) {
        const int32_t into_q16 = (covered_q16 * (int32_t)soh_life_point_shares[i]) >> 6;
        const int32_t miss_q8 = deviations_q8(matcher, i, start_q16 + into_q16);
        squares_q16 += (int64_t)miss_q8 * miss_q8;
        offset_q32 += (int64_t)miss_q8 * matcher->leverages_q24[i];
    }
    const int32_t offset_q12 = (int32_t)(offset_q32 >> 20);
    const int64_t left_q16 = squares_q16 - (((int64_t)offset_q12 * offset_q12) >> 8);
    return soh_limit(left_q16 >> 4, 0, WORST_COST);
}

static int32_t cost_of(int32_t chi_square_q12) {
    return (int32_t)(((int64_t)chi_square_q12 * COST_PER_CHI_SQUARE_Q16) >> 16);
}

static int32_t cost_of_deviations(int32_t deviations_q16) {
    return cost_of(soh_limit(((int64_t)deviations_q16 * deviations_q16) >> 20, 0, WORST_COST));
}

static void halve(uint32_t *sums, uint32_t count, int32_t times) {
    for (uint32_t i = 0u; i < count; i++) {
        sums[i] = (times < 32) ? (sums[i] >> (uint32_t)times) : 0u;
    }
}

/* The sums are relative to the best cost so far, so that no table of all costs is needed. */
static void lower_best(match_sums_t *sums, int32_t best_bits) {
    const int32_t times = sums->best_bits - best_bits;
    halve(sums->bins, BINS, times);
    halve(sums->heights, SOH_MAX_KNOTS, times);
    halve(&sums->misfit, 1u, times);
    halve(&sums->at_pace, 1u, times);
    halve(&sums->total, 1u, times);
    halve(&sums->here, 1u, times);
    sums->best_bits = best_bits;
}

static bool is_negligible(const match_sums_t *sums, int32_t cost) {
    return (cost - NEGLIGIBLE_COST) >= (sums->best_bits * 4096);
}

static uint32_t share_of(uint32_t weight, int32_t share_q16) {
    return (uint32_t)(((uint64_t)weight * (uint32_t)share_q16) >> 16);
}

/* A placing. least_cost is what today's point alone makes its misfit cost, at the least. */
typedef struct {
    int32_t doublings_q16;
    int32_t prior_cost;
    int32_t least_cost;
    bool at_pace;
} placing_t;

static void add_placing(matcher_t *matcher, const placing_t *placing) {
    match_sums_t *sums = &matcher->sums;
    if (is_negligible(sums, placing->prior_cost + placing->least_cost)) {
        return;
    }
    const bool is_new = placing->doublings_q16 == 0;
    const int32_t misfit_q12 = (is_new && (matcher->new_misfit_q12 >= 0))
                                   ? matcher->new_misfit_q12
                                   : chi_square_q12(matcher, placing->doublings_q16);
    if (is_new) {
        matcher->new_misfit_q12 = misfit_q12;
    }
    const int32_t cost = placing->prior_cost + cost_of(misfit_q12);
    if (is_negligible(sums, cost)) {
        return;
    }
    if ((cost >> 12) < sums->best_bits) {
        lower_best(sums, cost >> 12);
    }
    const uint32_t weight = (uint32_t)soh_power_of_two_q16(
        ((WEIGHT_BITS - 16) * SOH_ONE_Q16) - (16 * (cost - (sums->best_bits * 4096))));
    const int32_t left_q16 = placing->doublings_q16 - matcher->log2_odds_q16;
    const int32_t bin_q16 = soh_limit((2 * left_q16) - (FIRST_BIN * SOH_ONE_Q16), 0,
                                      (((int32_t)BINS - 1) * SOH_ONE_Q16) - 1);
    const uint32_t upper = share_of(weight, bin_q16 & 0xFFFF);
    sums->bins[bin_q16 >> 16] += weight - upper;
    sums->bins[(bin_q16 >> 16) + 1] += upper;
    sums->misfit +=
        share_of(weight, soh_limit(misfit_q12, 0, Q12(WORST_CHI_SQUARE)) * 16 / WORST_CHI_SQUARE);
    sums->at_pace += placing->at_pace ? weight : 0u;
    sums->total += weight;
    sums->here += weight;
}

/* if_new_q16 is log2 of the life over the curve's, had the history begun with the life. A cost
 * includes the doublings, as a longer life is less likely to be met on any one day of it. */
static void add_at_pace(matcher_t *matcher, const soh_life_settings_t *settings, placing_t placing,
                        int32_t if_new_q16, int32_t used_cost) {
    const int32_t common_cost = placing.prior_cost;
    placing.at_pace = true;
    placing.prior_cost +=
        COST_NEW_AT_PACE + matcher->pace_cost +
        cost_of_deviations(soh_product(if_new_q16, matcher->per_deviation_q16, 16u));
    add_placing(matcher, &placing);
    for (int32_t side = -1; side <= 1; side += 2) {
        placing.doublings_q16 = (side * settings->log2_life_deviation_q16) - if_new_q16;
        if (placing.doublings_q16 > 0) {
            placing.prior_cost =
                common_cost + COST_LATE_AT_PACE + used_cost + (placing.doublings_q16 / 16);
            /* It fades in, or the forecast would jump as the history grows. */
            if (placing.doublings_q16 < (SOH_ONE_Q16 / 4)) {
                placing.prior_cost +=
                    Q12(14) - (soh_log2_q16((uint32_t)placing.doublings_q16) / 16);
            }
            add_placing(matcher, &placing);
        }
    }
}

static void add_at_any_pace(matcher_t *matcher, placing_t placing, int32_t if_new_q16,
                            int32_t used_cost) {
    /* The doublings of late starts, and log2 of the range of doublings that each stands for. */
    static const int16_t LATE[4][2] = {{2048, 0}, {6144, 0}, {10240, 1319}, {16384, 4096}};
    const int32_t common_cost = placing.prior_cost;
    placing.prior_cost += COST_NEW_AT_ANY_PACE + cost_of_deviations(if_new_q16 / 2);
    add_placing(matcher, &placing);
    for (uint32_t i = 0u; i < 4u; i++) {
        placing.doublings_q16 = 16 * (int32_t)LATE[i][0];
        placing.prior_cost = common_cost + COST_LATE_AT_ANY_PACE + used_cost +
                             ((2 * (int32_t)LATE[i][0]) - LATE[i][1]) +
                             cost_of_deviations((if_new_q16 + placing.doublings_q16) / 2);
        add_placing(matcher, &placing);
    }
}

static void add_heights(matcher_t *matcher, int32_t end_of_life_cpct) {
    const int32_t left_q16 = (SOH_ONE_Q16 - 1) - matcher->used_q16;
    for (int32_t knot = 0; knot < (SOH_MAX_KNOTS - 1); knot++) {
        const int32_t used_q16 = matcher->used_q16 + ((left_q16 * knot) / (SOH_MAX_KNOTS - 1));
        const int32_t above_q4 =
            curve_health_q4(matcher->curve, used_q16) - (end_of_life_cpct * 16);
        matcher->sums.heights[knot] +=
            share_of(matcher->sums.here, soh_limit(above_q4 / 4, 0, SOH_ONE_Q16));
    }
}

static void add_share_used(matcher_t *matcher, const soh_life_settings_t *settings,
                           const soh_life_curve_t *curves) {
    const uint32_t odds_q16 = (uint32_t)soh_power_of_two_q16(matcher->log2_odds_q16);
    matcher->used_q16 = soh_quotient((int64_t)odds_q16 * SOH_ONE_Q16, (int64_t)odds_q16 + 65536);
    const int32_t log2_used_q16 = soh_log2_q16((uint32_t)matcher->used_q16) - (16 * SOH_ONE_Q16);
    const int32_t used_cost = -log2_used_q16 / 16;
    for (int32_t i = 0; i < settings->curve_count; i++) {
        matcher->curve = &curves[i];
        const int32_t if_new_q16 = matcher->points->log2_span_q16 - log2_used_q16 -
                                   soh_le32_signed(curves[i].log2_life_q16);
        matcher->today_q8 = deviations_q8(matcher, TODAY, matcher->used_q16);
        matcher->new_misfit_q12 = -1;
        /* The common offset can take away less than 0.6 of one point's square. */
        const placing_t placing = {
            .prior_cost =
                (2 * used_cost) +
                ((matcher->log2_odds_q16 - soh_le32_signed(curves[i].log2_share_q16)) / 16),
            .least_cost = cost_of_deviations(matcher->today_q8 * 160)};
        matcher->sums.here = 0u;
        if (settings->has_usual_life != 0) {
            add_at_pace(matcher, settings, placing, if_new_q16, used_cost);
        }
        add_at_any_pace(matcher, placing, if_new_q16, used_cost);
        if (matcher->sums.here > 0u) {
            add_heights(matcher, settings->end_of_life_cpct);
        }
    }
}

/* Each bin's weight is spread evenly over its width. */
static int32_t quantile_q16(const uint32_t *bins, int32_t level_q16) {
    uint32_t total = 0u;
    for (uint32_t i = 0u; i < BINS; i++) {
        total += bins[i];
    }
    uint32_t wanted = share_of(total, level_q16);
    uint32_t bin = 0u;
    while ((bin < (BINS - 1u)) && (bins[bin] <= wanted)) {
        wanted -= bins[bin];
        bin++;
    }
    const int32_t into_q16 = soh_quotient((int64_t)wanted * HALF_Q16, (int64_t)bins[bin] + 1);
    return ((FIRST_BIN + (int32_t)bin) * HALF_Q16) + into_q16 - (HALF_Q16 / 2);
}

/* Divides each bin by its whole life, relative to that of the first bin in use. */
static void weigh_by_life(uint32_t *bins) {
    uint64_t shortest_q16 = 0u;
    for (uint32_t i = 0u; i < BINS; i++) {
        const uint64_t life_q16 =
            65536u + soh_power_of_two_q16((FIRST_BIN + (int32_t)i) * HALF_Q16);
        if ((shortest_q16 == 0u) && (bins[i] > 0u)) {
            shortest_q16 = life_q16;
        }
        bins[i] = soh_whole_quotient(bins[i] * shortest_q16, life_q16);
    }
}

static int32_t ratio_q16(uint32_t part, uint32_t whole) {
    const int64_t divisor = (whole > 0u) ? (int64_t)whole : 1;
    return soh_limit(soh_quotient((int64_t)part * SOH_ONE_Q16, divisor), 0, SOH_ONE_Q16);
}

static int32_t doubt_q16(const match_sums_t *sums, bool has_usual_life) {
    const int32_t chi_square_q16 = WORST_CHI_SQUARE * ratio_q16(sums->misfit, sums->total);
    const int32_t by_shape_q16 =
        (chi_square_q16 - (USUAL_CHI_SQUARE * SOH_ONE_Q16)) / (WORST_CHI_SQUARE - USUAL_CHI_SQUARE);
    const int32_t by_pace_q16 =
        has_usual_life ? (SOH_ONE_Q16 - (2 * ratio_q16(sums->at_pace, sums->total))) : 0;
    return soh_limit((by_shape_q16 > by_pace_q16) ? by_shape_q16 : by_pace_q16, 0, SOH_ONE_Q16);
}

void soh_life_match(const soh_life_settings_t *settings, const soh_life_curve_t *curves,
                    const soh_life_points_t *points, soh_life_match_t *match) {
    const int32_t deviation_q16 = settings->log2_life_deviation_q16;
    matcher_t matcher = {.points = points,
                         .pace_cost = (soh_log2_q16((uint32_t)deviation_q16) / 16) - Q12(16),
                         .per_deviation_q16 =
                             soh_quotient((int64_t)SOH_ONE_Q16 * SOH_ONE_Q16, deviation_q16),
                         .sums = {.best_bits = WORST_COST / 1024}};
    weigh_history_points(&matcher);
    for (int32_t odds = FIRST_ODDS; odds <= LAST_ODDS; odds++) {
        matcher.log2_odds_q16 = odds * HALF_Q16;
        add_share_used(&matcher, settings, curves);
    }

    match_sums_t *sums = &matcher.sums;
    match->low_q16 = points->log2_span_q16 + quantile_q16(sums->bins, SOH_ONE_Q16 / 20);
    match->high_q16 = points->log2_span_q16 + quantile_q16(sums->bins, (19 * SOH_ONE_Q16) / 20);
    weigh_by_life(sums->bins);
    match->likely_q16 = points->log2_span_q16 + quantile_q16(sums->bins, HALF_Q16);
    match->doubt_q16 = doubt_q16(sums, settings->has_usual_life != 0);
    for (uint32_t knot = 0u; knot < (uint32_t)SOH_MAX_KNOTS; knot++) {
        match->heights_q16[knot] = ratio_q16(sums->heights[knot], sums->heights[0]);
    }
}
