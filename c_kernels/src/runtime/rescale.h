/* From a block of a dense layer's sums to its int8 outputs. */
#ifndef SOH_RESCALE_H
#define SOH_RESCALE_H

#include "runtime/rounding.h"

/* The assembly reads these, so their order is fixed. */
typedef struct {
    const soh_scale_t *scales; /* the next output's */
    int32_t zero_point;
    int32_t offset; /* with one scale for all, takes the weights' zero point out of the sums */
    bool per_channel;
    bool shrinks; /* every scale does */
} soh_rescaler_t;

/* For one or more sums. It moves rescaler->scales past those that it has used up. */
void soh_rescale_each(soh_rescaler_t *rescaler, const soh_int32_t *sums, int8_t *output,
                      const int8_t *end);

/* The same, faster, if every scale shrinks. A DSP core takes only whole fours. */
void soh_shrink_sums(soh_rescaler_t *rescaler, const soh_int32_t *sums, int8_t *output,
                     const int8_t *end);

SOH_INLINE void soh_rescale_sums(soh_rescaler_t *rescaler, const soh_int32_t *sums, int8_t *output,
                                 uint32_t count) {
    const uint32_t left_over = SOH_ARM_DSP != 0 ? count % 4U : 0U;
    const uint32_t quick = rescaler->shrinks ? count - left_over : 0U;
    if (quick > 0U) {
        soh_shrink_sums(rescaler, sums, output, &output[quick]);
    }
    if (quick < count) {
        soh_rescale_each(rescaler, &sums[quick], &output[quick], &output[count]);
    }
}

#endif
