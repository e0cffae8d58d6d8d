/* Written by `python -m tools.description`. Edit tools/description/gauge.py instead. */
#include "gauge/generated/description.h"

const soh_tuning_t soh_default_tuning = {.counting_variance_q30 = 33672,
                                         .reset_variance_q30 = 274877,
                                         .doubt_variance_q30 = 3865470,
                                         .unseen_health_variance_q30 = 1717986,
                                         .unseen_trend_variance_q30 = 4053239,
                                         .busy_days_q24 = 83886080,
                                         .idle_wear_q24 = 1677721,
                                         .rated_per_wear = 10,
                                         .least_deviation_q24 = 7456540,
                                         .doubted_deviation_q24 = 4793490,
                                         .most_doubt_q24 = 1073741824,
                                         .widest_doubted_health_q24 = 12079595,
                                         .full_noise_q24 = 671088,
                                         .past_the_knee_q24 = 66437775,
                                         .search_above_q24 = 2013265,
                                         .narrowest_spread_q24 = 402653,
                                         .tables_noise_v_q24 = 167772,
                                         .odd_rate_v_q24 = 503316,
                                         .odd_temperature_v_q24 = 5033,
                                         .freshly_found_q16 = 256,
                                         .fresh_noise_q24 = 5592405,
                                         .curve_shift_q24 = 268435,
                                         .unsure_health_v_q24 = 524288,
                                         .outlier_q12 = 14336,
                                         .outliers_to_reset_soc = 4,
                                         .blind_records_to_fault = 8,
                                         .odd_temperature_dc = 100,
                                         .odd_rate_q24 = 8388608,
                                         .credible_bias_q24 = 67108864,
                                         .credible_shape_q24 = 83886080,
                                         .usual_misfit_q12 = 1434,
                                         .margin_per_monitor_q24 = 1342177,
                                         .widest_useful_cpct = 1000,
                                         .initial_margin_cpct = 300,
                                         .first_variances_q30 = {1073741824, 1073741824, 1073741824,
                                                                 1073741824, 1073741824, 1073741824,
                                                                 1073741824, 1073741824}};

const soh_tuning_word_t soh_tuning_words[SOH_TUNING_WORDS] = {
    {0x7deffc1bu, 0u, 0, 1073741824},         /* counting_variance_q30 */
    {0x2206fc70u, 4u, 0, 1073741824},         /* reset_variance_q30 */
    {0xf865a54au, 8u, 0, 1073741824},         /* doubt_variance_q30 */
    {0xfe2d88aau, 12u, 0, 1073741824},        /* unseen_health_variance_q30 */
    {0x934612f1u, 16u, 0, 1073741824},        /* unseen_trend_variance_q30 */
    {0xfce35925u, 20u, 0, 1677721600},        /* busy_days_q24 */
    {0x5895ade3u, 24u, 0, 16777216},          /* idle_wear_q24 */
    {0x89997ab2u, 28u, 1, 1000},              /* rated_per_wear */
    {0x40e56714u, 32u, 0, 16777216},          /* least_deviation_q24 */
    {0xc7a69629u, 36u, 0, 16777216},          /* doubted_deviation_q24 */
    {0x63ccee54u, 40u, 16777216, 1073741824}, /* most_doubt_q24 */
    {0xbfdea4cfu, 44u, 0, 16777216},          /* widest_doubted_health_q24 */
    {0x684f516eu, 48u, 16777, 16777216},      /* full_noise_q24 */
    {0xf26e91a4u, 52u, 0, 73819750},          /* past_the_knee_q24 */
    {0x7f0aa19du, 56u, 167772, 33554432},     /* search_above_q24 */
    {0x6f6a7e44u, 60u, 335544, 16777216},     /* narrowest_spread_q24 */
    {0x11152c9u, 64u, 0, 16777216},           /* tables_noise_v_q24 */
    {0xcc49a235u, 68u, 0, 16777216},          /* odd_rate_v_q24 */
    {0x56d66092u, 72u, 0, 167772},            /* odd_temperature_v_q24 */
    {0x1f83f694u, 76u, 0, 65536},             /* freshly_found_q16 */
    {0xbafaefdu, 80u, 0, 16777216},           /* fresh_noise_q24 */
    {0x9e77a106u, 84u, 0, 16777216},          /* curve_shift_q24 */
    {0xe2da1e7fu, 88u, 0, 16777216},          /* unsure_health_v_q24 */
    {0x9f12d532u, 92u, 4096, 409600},         /* outlier_q12 */
    {0x374cf49bu, 96u, 1, 200},               /* outliers_to_reset_soc */
    {0x41525f55u, 100u, 1, 255},              /* blind_records_to_fault */
    {0x62d1f047u, 104u, 0, 1000},             /* odd_temperature_dc */
    {0xbcb52100u, 108u, 0, 838860800},        /* odd_rate_q24 */
    {0x23d9a21du, 112u, 0, 2130706432},       /* credible_bias_q24 */
    {0xeeec6674u, 116u, 0, 2130706432},       /* credible_shape_q24 */
    {0xd00c47b8u, 120u, 0, 16384},            /* usual_misfit_q12 */
    {0xb907c35au, 124u, 0, 16777216},         /* margin_per_monitor_q24 */
    {0xeeef859du, 128u, 0, 10000},            /* widest_useful_cpct */
    {0xd8844477u, 132u, 0, 12500},            /* initial_soh_cpct */
    {0x244ad66bu, 136u, 1, 3000},             /* initial_margin_cpct */
    {0x4e87df0bu, 140u, 0, 100663296},        /* empty_v_q24 */
    {0xcfc61ba4u, 144u, 0, 100663296},        /* full_v_q24 */
    {0xa3cffdcfu, 148u, 0, 167772160},        /* taper_rate_q24 */
};

const soh_saved_field_t soh_saved_fields[SOH_SAVED_FIELDS] = {
    {0x108fu, (uint16_t)offsetof(soh_saved_t, rated_mah), 4u, 4u, false, 20, 2000000},
    {0x9f9au, (uint16_t)offsetof(soh_saved_t, resistance_q24), 4u, 4u, true, 0, 67108864},
    {0xff4u, (uint16_t)offsetof(soh_saved_t, recent.lags_q24), 12u, 4u, true, -838860800,
     838860800},
    {0xf12cu, (uint16_t)offsetof(soh_saved_t, recent.hysteresis_q24), 4u, 4u, true, -16777216,
     16777216},
    {0x6199u, (uint16_t)offsetof(soh_saved_t, recent.open_charges_q16), 8u, 4u, true, 0, 0},
    {0x877au, (uint16_t)offsetof(soh_saved_t, intake), 368u, 4u, false, 0, 0},
    {0x6a10u, (uint16_t)offsetof(soh_saved_t, cell_state.charges_q16), 8u, 4u, false, 0, 0},
    {0xca12u, (uint16_t)offsetof(soh_saved_t, cell_state.energies_q14), 8u, 4u, false, 0, 0},
    {0xd399u, (uint16_t)offsetof(soh_saved_t, cell_state.kept_ms), 4u, 4u, false, 0, 0},
    {0xe7f9u, (uint16_t)offsetof(soh_saved_t, cell_state.kept_cpct), 2u, 2u, false, 0, 0},
    {0xee8au, (uint16_t)offsetof(soh_saved_t, cell_state.kept_margin_cpct), 2u, 2u, false, 0, 0},
    {0xc22fu, (uint16_t)offsetof(soh_saved_t, cell_state.age_minutes), 2u, 2u, false, 0, 0},
    {0xecf9u, (uint16_t)offsetof(soh_saved_t, cell_state.evidence_q8), 2u, 2u, false, 0, 0},
    {0xd093u, (uint16_t)offsetof(soh_saved_t, cell_state.monitors_q12), 6u, 2u, false, 0, 0},
    {0xfb94u, (uint16_t)offsetof(soh_saved_t, cell_state.kept_status), 1u, 1u, false, 0, 0},
    {0x1aa2u, (uint16_t)offsetof(soh_saved_t, cell_state.status), 1u, 1u, false, 0, 0},
    {0xbfd5u, (uint16_t)offsetof(soh_saved_t, cell_state.alerts), 1u, 1u, false, 0, 0},
    {0x3fddu, (uint16_t)offsetof(soh_saved_t, cell_state.outliers), 1u, 1u, false, 0, 0},
    {0x96f0u, (uint16_t)offsetof(soh_saved_t, cell_state.blind_records), 1u, 1u, false, 0, 0},
    {0x5e7du, (uint16_t)offsetof(soh_saved_t, reading.load_q16), 4u, 4u, true, 0, 3342336},
    {0x7848u, (uint16_t)offsetof(soh_saved_t, reading.scale_q14), 2u, 2u, false, 0, 0},
    {0x17b3u, (uint16_t)offsetof(soh_saved_t, reading.peak_q10), 2u, 2u, false, 0, 0},
    {0x83cau, (uint16_t)offsetof(soh_saved_t, reading.window_s), 2u, 2u, false, 0, 1200},
    {0xfa1au, (uint16_t)offsetof(soh_saved_t, reading.shown_cpct), 2u, 2u, false, 0, 0},
};

const uint16_t soh_state_tags[SOH_STATES] = {0x4891u, 0x2313u, 0x33a6u, 0xcad0u,
                                             0x84e2u, 0xffd8u, 0x368fu, 0x6a5bu};

const soh_field_header_t soh_untagged_fields[SOH_UNTAGGED_FIELDS] = {
    {0x108fu, 4u},   /* rated_mah */
    {0x9f9au, 4u},   /* resistance_q24 */
    {0xff4u, 12u},   /* recent.lags_q24 */
    {0xf12cu, 4u},   /* recent.hysteresis_q24 */
    {0x6199u, 8u},   /* recent.open_charges_q16 */
    {0x53b8u, 32u},  /* cell_state.kalman.means_q24 */
    {0x7354u, 144u}, /* cell_state.kalman.covariances_q30 */
    {0x6a10u, 8u},   /* cell_state.charges_q16 */
    {0xca12u, 8u},   /* cell_state.energies_q14 */
    {0xd399u, 4u},   /* cell_state.kept_ms */
    {0xe7f9u, 2u},   /* cell_state.kept_cpct */
    {0xee8au, 2u},   /* cell_state.kept_margin_cpct */
    {0xfb94u, 1u},   /* cell_state.kept_status */
    {0x200eu, 1u},   /* padding */
    {0xecf9u, 2u},   /* cell_state.evidence_q8 */
    {0xd093u, 6u},   /* cell_state.monitors_q12 */
    {0x3fddu, 1u},   /* cell_state.outliers */
    {0x96f0u, 1u},   /* cell_state.blind_records */
};

const uint8_t soh_untagged_state_tags[2u * SOH_UNTAGGED_STATES] = {
    0x91u, 0x48u, 0x13u, 0x23u, 0xa6u, 0x33u, 0xd0u, 0xcau,
    0xe2u, 0x84u, 0xd8u, 0xffu, 0x8fu, 0x36u, 0x5bu, 0x6au};

const soh_gauge_settings_t soh_self_test_settings = {
    .rated_mah = 1000,
    .curve = {55364812, 55499701, 55635932, 55773505, 55912421, 56052678, 56194278, 56337220,
              56481504, 56627130, 56774098, 56922409, 57072062, 57223057, 57375394, 57529073,
              57684095, 57840458, 57998164, 58157212, 58317602, 58479335, 58642409, 58806826,
              58972585, 59139686, 59308129, 59477915, 59649042, 59821512, 59995324, 60170478,
              60346974, 60524813, 60703994, 60884516, 61066381, 61249589, 61434138, 61620030,
              61807263, 61995839, 62185757, 62377017, 62569620, 62763565, 62958851, 63155480,
              63353451, 63552765, 63753420, 63955418, 64158758, 64363440, 64569464, 64776830,
              64985539, 65195590, 65406983, 65619718, 65833795, 66049215, 66265976, 66484080,
              66703526, 66924314, 67146444, 67369917, 67594732, 67820889, 68048388, 68277229,
              68507412, 68738938, 68971806, 69206016, 69441568, 69678462, 69916698, 70156277,
              70397198},
    .curve_by_age = {167772, 164416, 161061, 157705, 154350, 150994, 147639, 144284, 140928,
                     137573, 134217, 130862, 127506, 124151, 120795, 117440, 114085, 110729,
                     107374, 104018, 100663, 97307,  93952,  90596,  87241,  83886,  80530,
                     77175,  73819,  70464,  67108,  63753,  60397,  57042,  53687,  50331,
                     46976,  43620,  40265,  36909,  33554,  30198,  26843,  23488,  20132,
                     16777,  13421,  10066,  6710,   3355,   0,      -3355,  -6710,  -10066,
                     -13421, -16777, -20132, -23488, -26843, -30198, -33554, -36909, -40265,
                     -43620, -46976, -50331, -53687, -57042, -60397, -63753, -67108, -70464,
                     -73819, -77175, -80530, -83886, -87241, -90596, -93952, -97307, -100663},
    .by_load =
        {{201326, 199648, 197971, 196293, 194615, 192937, 191260, 189582, 187904, 186227, 184549},
         {182871, 181193, 179516, 177838, 176160, 174483, 172805, 171127, 169449, 167772, 166094},
         {164416, 162738, 161061, 159383, 157705, 156028, 154350, 152672, 150994, 149317, 147639},
         {145961, 144284, 142606, 140928, 139250, 137573, 135895, 134217, 132540, 130862, 129184},
         {127506, 125829, 124151, 122473, 120795, 119118, 117440, 115762, 114085, 112407, 110729},
         {109051, 107374, 105696, 104018, 102341, 100663, 98985, 97307, 95630, 93952, 92274},
         {90596, 88919, 87241, 85563, 83886, 82208, 80530, 78852, 77175, 75497, 73819},
         {72142, 70464, 68786, 67108, 65431, 63753, 62075, 60397, 58720, 57042, 55364},
         {53687, 52009, 50331, 48653, 46976, 45298, 43620, 41943, 40265, 38587, 36909},
         {35232, 33554, 31876, 30198, 28521, 26843, 25165, 23488, 21810, 20132, 18454},
         {16777, 15099, 13421, 11744, 10066, 8388, 6710, 5033, 3355, 1677, 0}},
    .by_rate_and_age = {-167772, -167772, -167772, -167772, -167772, -167772, -167772, -167772,
                        -167772, -167772, -167772},
    .is_flat = 1,
    .usual_health = 117440512,
    .shape_stretch = 5033164,
    .input_centres = {1677721, 1677721, 1677721, 1677721, 1677721, 1677721, 1677721, 1677721,
                      1677721, 1677721, 1677721, 1677721},
    .input_gains_q16 = {5898240, 5898240, 5898240, 5898240, 5898240, 5898240, 5898240, 5898240,
                        5898240, 5898240, 5898240, 5898240},
    .output_zero_point = 3,
    .output_steps = {1677, 1677, 1677, 1677, 1677},
    .ages = {-16777216, 16777216},
    .credible_ages = {-50331648, 33554432},
    .rates = {-8388608, 8388608},
    .temperatures_dc = {0, 400},
    .reads_temperature = 1,
    .gentlest_rate = 0,
    .sharpest_change = 1677721600,
    .first_means = {0, 109051904, -6710886, 0, 0, 0, 0, 0},
    .first_variances_q30 = {644245094, 644245094, 644245094, 644245094, 644245094, 644245094,
                            644245094, 644245094},
    .wear_variances_q30 = {1073741, 1073741, 1073741, 1073741, 1073741, 1073741, 1073741, 1073741},
    .noise_v = 167772,
    .noise_by_rate_v = 83886,
    .resistance_v = 1677721,
    .resistance_by_state_v = {50331, 50331, 50331, 50331, 50331, 50331, 50331, 50331},
    .margin_gain = 33554432,
    .margin_floor = 167772,
    .misfit_limit = 16777216};
