#include "runtime/rescale.h"

void soh_rescale_each(soh_rescaler_t *rescaler, const soh_int32_t *sums, int8_t *output,
                      const int8_t *end) {
    do {
        const int32_t sum = soh_add(*sums++, rescaler->offset);
        const int32_t scaled = soh_rescale(sum, soh_stored_scale(rescaler->scales));
        rescaler->scales += rescaler->per_channel;
        *output++ = (int8_t)SOH_SATURATE(soh_add(scaled, rescaler->zero_point), 8);
    } while (output != end);
}

#if !SOH_ARM_DSP && !SOH_ARM_THUMB1
void soh_shrink_sums(soh_rescaler_t *rescaler, const soh_int32_t *sums, int8_t *output,
                     const int8_t *end) {
    const soh_rescaler_t how = *rescaler;
    const soh_scale_t *scale = how.scales;
    do {
        *output++ = soh_shrink_to_int8(soh_add(*sums++, how.offset),
                                       soh_shrinker(soh_stored_scale(scale)), how.zero_point);
        scale += how.per_channel;
    } while (output != end);
    rescaler->scales = scale;
}
#endif
