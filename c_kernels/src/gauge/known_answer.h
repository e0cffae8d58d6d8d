/* The gauge's part of the self-test. The cell and the answer are the library's own, so a better
 * filter runs an older image. */
#ifndef SOH_GAUGE_KNOWN_ANSWER_H
#define SOH_GAUGE_KNOWN_ANSWER_H

#include "gauge/scratch.h"

/* A CRC of what this build makes of a few made-up samples and records. */
uint32_t soh_gauge_known_answer(soh_gauge_scratch_t *scratch);

#endif
