/* What makes a phase whole, for the front ends that read one from end to end. */
#ifndef SOH_WHOLE_H
#define SOH_WHOLE_H

#include "cycle/front_end/front_end.h"

/* No cell falls this far between two samples. Such a reading must not pass for an empty cell. */
#define SOH_MAX_LAST_FALL_MV 750

static inline soh_status_t soh_whole_start(const soh_settings_t *settings,
                                           const soh_opening_t *opening) {
    if (opening->suspect != SOH_STATUS_OK) {
        return opening->suspect;
    }
    if (opening->before == NULL && settings->rest_before_start != 0) {
        return SOH_STATUS_INCOMPLETE; /* the load was already on when the samples began */
    }
    const soh_checked_t *before = opening->before;
    const bool rest_fits =
        before != NULL && soh_reached(settings, settings->start_rest_mv, before->voltage_mv);
    const bool load_fits =
        soh_reached(settings, settings->start_load_mv, opening->first->voltage_mv);
    if (before == NULL || opening->after_gap) {
        const soh_status_t fault = rest_fits ? SOH_STATUS_GAP : SOH_STATUS_INCOMPLETE;
        return load_fits ? SOH_STATUS_OK : fault;
    }
    bool whole = load_fits;
    if (soh_magnitude(before->rate_q16) <= settings->rest_rate_q16) {
        whole = rest_fits;
    } else if (before->rate_q16 < 0) {
        whole = load_fits && rest_fits; /* the opposite load flatters the voltage before */
    } else {
        /* The same load was on already. */
    }
    return whole ? SOH_STATUS_OK : SOH_STATUS_INCOMPLETE;
}

/* Notes whether the phase is whole with this sample. Returns false if counting stops here. */
static inline bool soh_whole_goes_on(const soh_settings_t *settings, soh_phase_t *phase,
                                     const soh_checked_t *reading, bool at_end) {
    const bool stops =
        settings->stop_mv != 0 && soh_reached(settings, reading->voltage_mv, settings->stop_mv);
    if (stops && (int32_t)phase->last_mv - settings->stop_mv > SOH_MAX_LAST_FALL_MV) {
        soh_phase_fault(phase, SOH_STATUS_SENSOR_IMPOSSIBLE);
    }
    phase->reached_end = stops || (at_end && reading->rate_q16 <= settings->end_rate_q16);
    return !stops;
}

#endif
