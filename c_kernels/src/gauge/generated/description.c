/* Written by `python -m tools.description`. Edit tools/description/gauge.py instead. */
#include "gauge/generated/description.h"

const int32_t soh_ranges[SOH_RANGES][2] = {{-2130706432, 2130706432},
                                           {-838860800, 838860800},
                                           {-16777216, 16777216},
                                           {0, 0},
                                           {0, 1000},
                                           {0, 1200},
                                           {0, 4096},
                                           {0, 10000},
                                           {0, 12500},
                                           {0, 30720},
                                           {0, 65535},
                                           {0, 65536},
                                           {0, 167772},
                                           {0, 3342336},
                                           {0, 6553600},
                                           {0, 16777216},
                                           {0, 67108864},
                                           {0, 73819750},
                                           {0, 100663296},
                                           {0, 134217728},
                                           {0, 167772160},
                                           {0, 838860800},
                                           {0, 1073741824},
                                           {0, 1610612736},
                                           {0, 1677721600},
                                           {0, 2130706432},
                                           {1, 200},
                                           {1, 255},
                                           {1, 3000},
                                           {1, 10000},
                                           {20, 2000000},
                                           {65, 262144000},
                                           {204, 30720},
                                           {16777, 16777216},
                                           {335544, 33554432},
                                           {1677721, 1677721600},
                                           {2097152, 134217728},
                                           {16777216, 1073741824},
                                           {16777216, 1677721600}};

const soh_tuning_t soh_default_tuning = {
    .counting_variance_q30 = 20787,
    .doubt_variance_q30 = 3865470,
    .unseen_health_variance_q30 = 5566277,
    .unseen_trend_variance_q30 = 4053239,
    .trend_minutes = 4320,
    .wear_per_rated_q24 = 1677721,
    .noise_rate_q24 = 83886,
    .rest_rate_q24 = 503316,
    .least_deviation_q24 = 7456540,
    .doubted_deviation_q24 = 5200936,
    .most_doubt_q24 = 1073741824,
    .widest_doubted_health_q24 = 12079595,
    .full_noise_q24 = 469762,
    .past_the_knee_q24 = 66437775,
    .weigh_above_q24 = 671088,
    .search_above_q24 = 2013265,
    .transient_noise_q24 = 3355443,
    .guessed_noise_q24 = 5033164,
    .tables_noise_v_q24 = 167772,
    .odd_rate_v_q24 = 503316,
    .odd_temperature_v_q24 = 5033,
    .freshly_found_q24 = 65536,
    .fresh_noise_q24 = 7214202,
    .late_noise_q24 = 11744051,
    .curve_shift_q24 = 100663,
    .unsure_health_v_q24 = 398458,
    .disagreement_q24 = 33554432,
    .voltage_moving_rate_q16 = 13107,
    .least_clipped_rate_q24 = 838860,
    .clipped_v_q24 = 3523215,
    .clipped_soc_q24 = 147639500,
    .stuck_soc_variance_q30 = 171798691,
    .moved_kept_q24 = 11744051,
    .enough_information_q16 = 393216,
    .latest_records_q24 = 117440512,
    .surprise_above_q24 = 5872025,
    .surprise_capacity_variance_q30 = 39582418,
    .surprise_soc_variance_q30 = 6871947,
    .surprise_offset_variance_q30 = 14249670,
    .surprise_resistance_variance_q30 = 356241767,
    .surprise_bias_variance_q30 = 405323966,
    .drift_pace_q24 = 35232153,
    .drift_pull_q24 = 37748736,
    .health_drift_q11 = 8192,
    .offset_drift_q11 = 6963,
    .resistance_drift_q11 = 18432,
    .bias_drift_q11 = 14336,
    .drift_growth_q24 = 67108864,
    .drift_trend_variance_q30 = 85146180,
    .drift_resistance_share_q24 = 4194304,
    .outlier_q24 = 58720256,
    .outliers_to_reset_soc = 4,
    .blind_records_to_fault = 8,
    .odd_temperature_dc = 100,
    .odd_rate_q24 = 8388608,
    .credible_bias_q24 = 67108864,
    .credible_shape_q24 = 83886080,
    .usual_misfit_q14 = 6553,
    .margin_per_monitor_q24 = 1342177,
    .widest_useful_cpct = 1000,
    .margin_per_surprise_q24 = 4697620,
    .margin_per_drift_q24 = 251658,
    .usual_drift_q11 = 4812,
    .margin_by_information_q24 = 2768240,
    .widest_by_information_q24 = 4194304,
    .soc_margin_floor_q24 = 285212,
    .alert_offset_q24 = 16106127,
    .fastest_wear_q24 = 402653,
    .alert_loss_q24 = 4026531,
    .resistance_lag_days = 10,
    .alert_rise_q24 = 3355443,
    .alert_above_pack_q24 = 8388608,
    .allowed_leak_q24 = 16777,
    .alert_leak_q24 = 503316,
    .compared_health_q24 = 6710886,
    .initial_margin_cpct = 300,
    .taper_gain_q24 = 16777216,
    .first_variances_q30 = {1073741824, 1073741824, 1073741824, 1073741824, 1073741824, 1073741824,
                            1073741824, 1073741824, 869730877, 1717986},
    .wear_variances_q30 = {0, 0, 0, 0, 0, 0, 0, 0, 86973, 10995}};

const soh_tuning_word_t soh_tuning_words[SOH_TUNING_WORDS] = {
    {0x7deffc1bu, 0u, 22u},   /* counting_variance_q30 */
    {0xf865a54au, 4u, 22u},   /* doubt_variance_q30 */
    {0xfe2d88aau, 8u, 22u},   /* unseen_health_variance_q30 */
    {0x934612f1u, 12u, 22u},  /* unseen_trend_variance_q30 */
    {0xe36be55du, 16u, 10u},  /* trend_minutes */
    {0x800ffeb5u, 20u, 20u},  /* wear_per_rated_q24 */
    {0xff2c54fcu, 24u, 15u},  /* noise_rate_q24 */
    {0x58e8d0e3u, 28u, 15u},  /* rest_rate_q24 */
    {0x40e56714u, 32u, 15u},  /* least_deviation_q24 */
    {0xc7a69629u, 36u, 15u},  /* doubted_deviation_q24 */
    {0x63ccee54u, 40u, 37u},  /* most_doubt_q24 */
    {0xbfdea4cfu, 44u, 15u},  /* widest_doubted_health_q24 */
    {0x684f516eu, 48u, 33u},  /* full_noise_q24 */
    {0xf26e91a4u, 52u, 17u},  /* past_the_knee_q24 */
    {0x174c6d07u, 56u, 34u},  /* weigh_above_q24 */
    {0x7f0aa19du, 60u, 34u},  /* search_above_q24 */
    {0xdeda4c50u, 64u, 20u},  /* transient_noise_q24 */
    {0x9274313eu, 68u, 20u},  /* guessed_noise_q24 */
    {0x11152c9u, 72u, 15u},   /* tables_noise_v_q24 */
    {0xcc49a235u, 76u, 15u},  /* odd_rate_v_q24 */
    {0x56d66092u, 80u, 12u},  /* odd_temperature_v_q24 */
    {0xdaa0c47bu, 84u, 15u},  /* freshly_found_q24 */
    {0xbafaefdu, 88u, 15u},   /* fresh_noise_q24 */
    {0xbf9fe23eu, 92u, 15u},  /* late_noise_q24 */
    {0x9e77a106u, 96u, 15u},  /* curve_shift_q24 */
    {0xe2da1e7fu, 100u, 15u}, /* unsure_health_v_q24 */
    {0xd076bacu, 104u, 35u},  /* disagreement_q24 */
    {0x338c4919u, 108u, 14u}, /* voltage_moving_rate_q16 */
    {0xc9e1a983u, 112u, 24u}, /* least_clipped_rate_q24 */
    {0xda47eb58u, 116u, 20u}, /* clipped_v_q24 */
    {0x3bd808cdu, 120u, 24u}, /* clipped_soc_q24 */
    {0x90c2e685u, 124u, 22u}, /* stuck_soc_variance_q30 */
    {0x5ea942bu, 128u, 15u},  /* moved_kept_q24 */
    {0xb950a87au, 132u, 31u}, /* enough_information_q16 */
    {0x11f4232bu, 136u, 38u}, /* latest_records_q24 */
    {0x10425e30u, 140u, 16u}, /* surprise_above_q24 */
    {0x22c3fd22u, 144u, 22u}, /* surprise_capacity_variance_q30 */
    {0xe58ecabeu, 148u, 22u}, /* surprise_soc_variance_q30 */
    {0x46147037u, 152u, 22u}, /* surprise_offset_variance_q30 */
    {0x38aa6a51u, 156u, 22u}, /* surprise_resistance_variance_q30 */
    {0xd69e714bu, 160u, 22u}, /* surprise_bias_variance_q30 */
    {0x950bffc2u, 164u, 20u}, /* drift_pace_q24 */
    {0xfadc97bbu, 168u, 20u}, /* drift_pull_q24 */
    {0xa57a401cu, 172u, 32u}, /* health_drift_q11 */
    {0x8c15fca0u, 176u, 32u}, /* offset_drift_q11 */
    {0xb58e9db4u, 180u, 32u}, /* resistance_drift_q11 */
    {0xdbb3d485u, 184u, 32u}, /* bias_drift_q11 */
    {0x1184610fu, 188u, 24u}, /* drift_growth_q24 */
    {0x6d00d87du, 192u, 22u}, /* drift_trend_variance_q30 */
    {0x1abbba6cu, 196u, 20u}, /* drift_resistance_share_q24 */
    {0x5d5c23c4u, 200u, 38u}, /* outlier_q24 */
    {0x374cf49bu, 204u, 26u}, /* outliers_to_reset_soc */
    {0x41525f55u, 208u, 27u}, /* blind_records_to_fault */
    {0x62d1f047u, 212u, 4u},  /* odd_temperature_dc */
    {0xbcb52100u, 216u, 21u}, /* odd_rate_q24 */
    {0x23d9a21du, 220u, 25u}, /* credible_bias_q24 */
    {0xeeec6674u, 224u, 25u}, /* credible_shape_q24 */
    {0x396fe28du, 228u, 11u}, /* usual_misfit_q14 */
    {0xb907c35au, 232u, 15u}, /* margin_per_monitor_q24 */
    {0xeeef859du, 236u, 7u},  /* widest_useful_cpct */
    {0xd2990ddu, 240u, 15u},  /* margin_per_surprise_q24 */
    {0x422b0b74u, 244u, 15u}, /* margin_per_drift_q24 */
    {0xe38b4u, 248u, 9u},     /* usual_drift_q11 */
    {0xc850b5bau, 252u, 15u}, /* margin_per_wear_q24 */
    {0xfb03b25fu, 256u, 20u}, /* margin_by_information_q24 */
    {0x329d302fu, 260u, 15u}, /* widest_by_information_q24 */
    {0x2f96551bu, 264u, 15u}, /* soc_margin_floor_q24 */
    {0xf8e6a14eu, 268u, 24u}, /* alert_offset_q24 */
    {0x21ad1cd2u, 272u, 19u}, /* fastest_wear_q24 */
    {0xd331fe8du, 276u, 19u}, /* alert_loss_q24 */
    {0x6c37e67au, 280u, 29u}, /* resistance_lag_days */
    {0x36708a8cu, 284u, 20u}, /* alert_rise_q24 */
    {0xee8f8e91u, 288u, 20u}, /* alert_above_pack_q24 */
    {0x8e5d23c5u, 292u, 15u}, /* allowed_leak_q24 */
    {0x69cfde10u, 296u, 15u}, /* alert_leak_q24 */
    {0x29aac82bu, 300u, 19u}, /* compared_health_q24 */
    {0xd8844477u, 304u, 8u},  /* initial_soh_cpct */
    {0x244ad66bu, 308u, 28u}, /* initial_margin_cpct */
    {0x4e87df0bu, 312u, 18u}, /* empty_v_q24 */
    {0xcfc61ba4u, 316u, 18u}, /* full_v_q24 */
    {0xa3cffdcfu, 320u, 20u}, /* taper_rate_q24 */
    {0x5f0ce2d4u, 324u, 36u}, /* taper_gain_q24 */
    {0x6c99812cu, 360u, 0u},  /* first_means_q24.transient */
    {0xe9fcb8deu, 364u, 0u},  /* first_means_q24.lost_capacity */
    {0x286f3c3au, 400u, 23u}, /* first_variances_q30.transient */
    {0x625f1e6cu, 404u, 23u}, /* first_variances_q30.lost_capacity */
    {0xd955dae4u, 440u, 23u}, /* wear_variances_q30.transient */
    {0xe6a86027u, 444u, 23u}, /* wear_variances_q30.lost_capacity */
};

const soh_saved_field_t soh_saved_fields[SOH_SAVED_FIELDS] = {
    {0x108fu, (uint16_t)offsetof(soh_saved_t, rated_mah), 4u, 4u, false, 30u},
    {0x9f9au, (uint16_t)offsetof(soh_saved_t, resistance_q24), 4u, 4u, true, 16u},
    {0xff4u, (uint16_t)offsetof(soh_saved_t, recent.lags_q24), 12u, 4u, true, 1u},
    {0xf12cu, (uint16_t)offsetof(soh_saved_t, recent.hysteresis_q24), 4u, 4u, true, 2u},
    {0x6199u, (uint16_t)offsetof(soh_saved_t, recent.open_charges_q16), 8u, 4u, true, 3u},
    {0x877au, (uint16_t)offsetof(soh_saved_t, intake), 360u, 4u, false, 3u},
    {0x93a1u, (uint16_t)offsetof(soh_saved_t, pack.means_q24), 16u, 4u, true, 3u},
    {0x9fcdu, (uint16_t)offsetof(soh_saved_t, pack.cells), 4u, 4u, false, 6u},
    {0x6a10u, (uint16_t)offsetof(soh_saved_t, cell_state.charges_q16), 8u, 4u, false, 3u},
    {0xca12u, (uint16_t)offsetof(soh_saved_t, cell_state.energies_q14), 8u, 4u, false, 3u},
    {0xd399u, (uint16_t)offsetof(soh_saved_t, cell_state.kept_ms), 4u, 4u, false, 3u},
    {0x6ec9u, (uint16_t)offsetof(soh_saved_t, cell_state.information_q16), 4u, 4u, true, 3u},
    {0x2704u, (uint16_t)offsetof(soh_saved_t, cell_state.least_health_q24), 4u, 4u, true, 3u},
    {0x2acu, (uint16_t)offsetof(soh_saved_t, cell_state.usual_resistance_q24), 4u, 4u, true, 3u},
    {0xdc2fu, (uint16_t)offsetof(soh_saved_t, cell_state.leak_q24), 4u, 4u, true, 3u},
    {0xe7f9u, (uint16_t)offsetof(soh_saved_t, cell_state.kept_cpct), 2u, 2u, false, 3u},
    {0xee8au, (uint16_t)offsetof(soh_saved_t, cell_state.kept_margin_cpct), 2u, 2u, false, 3u},
    {0xc22fu, (uint16_t)offsetof(soh_saved_t, cell_state.age_minutes), 2u, 2u, false, 3u},
    {0xecf9u, (uint16_t)offsetof(soh_saved_t, cell_state.evidence_q8), 2u, 2u, false, 3u},
    {0xd093u, (uint16_t)offsetof(soh_saved_t, cell_state.monitors_q14), 6u, 2u, false, 3u},
    {0x8c43u, (uint16_t)offsetof(soh_saved_t, cell_state.latest_misfit_q14), 2u, 2u, false, 3u},
    {0xc67bu, (uint16_t)offsetof(soh_saved_t, cell_state.drifts_q11), 8u, 2u, true, 3u},
    {0xe524u, (uint16_t)offsetof(soh_saved_t, cell_state.idle_minutes), 2u, 2u, false, 3u},
    {0x1e5du, (uint16_t)offsetof(soh_saved_t, cell_state.usual_idle_minutes), 2u, 2u, false, 3u},
    {0xfb94u, (uint16_t)offsetof(soh_saved_t, cell_state.kept_status), 1u, 1u, false, 3u},
    {0x1aa2u, (uint16_t)offsetof(soh_saved_t, cell_state.status), 1u, 1u, false, 3u},
    {0xbfd5u, (uint16_t)offsetof(soh_saved_t, cell_state.alerts), 1u, 1u, false, 3u},
    {0x4b1au, (uint16_t)offsetof(soh_saved_t, cell_state.moved_q8), 1u, 1u, false, 3u},
    {0xb3a8u, (uint16_t)offsetof(soh_saved_t, cell_state.current_stuck), 1u, 1u, false, 3u},
    {0xab52u, (uint16_t)offsetof(soh_saved_t, cell_state.current_clipped), 1u, 1u, false, 3u},
    {0x299au, (uint16_t)offsetof(soh_saved_t, cell_state.current_lively), 1u, 1u, false, 3u},
    {0xe12bu, (uint16_t)offsetof(soh_saved_t, cell_state.voltage_stuck), 1u, 1u, false, 3u},
    {0x3fddu, (uint16_t)offsetof(soh_saved_t, cell_state.outliers), 1u, 1u, false, 3u},
    {0x306u, (uint16_t)offsetof(soh_saved_t, cell_state.glimpsed), 1u, 1u, false, 3u},
    {0x96f0u, (uint16_t)offsetof(soh_saved_t, cell_state.blind_records), 1u, 1u, false, 3u},
    {0x5e7du, (uint16_t)offsetof(soh_saved_t, reading.load_q16), 4u, 4u, true, 13u},
    {0x7848u, (uint16_t)offsetof(soh_saved_t, reading.scale_q14), 2u, 2u, false, 3u},
    {0x17b3u, (uint16_t)offsetof(soh_saved_t, reading.peak_q10), 2u, 2u, false, 3u},
    {0x83cau, (uint16_t)offsetof(soh_saved_t, reading.window_s), 2u, 2u, false, 5u},
    {0xfa1au, (uint16_t)offsetof(soh_saved_t, reading.shown_cpct), 2u, 2u, false, 3u},
};

const uint16_t soh_state_tags[SOH_STATES] = {0x4891u, 0x2313u, 0x33a6u, 0xcad0u, 0x84e2u,
                                             0xffd8u, 0x368fu, 0x6a5bu, 0xe1b0u, 0x27f4u};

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
