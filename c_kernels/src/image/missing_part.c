#include "base/parts.h"
#include "soh.h"

#define NAME_IF_MISSING(with) (((with) != 0) ? NULL : #with)

const char *soh_missing_part(const soh_model_t *model) {
    static const char *const MISSING[] = {
        NAME_IF_MISSING(SOH_WITH_COPY),
        NAME_IF_MISSING(SOH_WITH_LOOKUP),
        NAME_IF_MISSING(SOH_WITH_ADD),
        NAME_IF_MISSING(SOH_WITH_MULTIPLY),
        NAME_IF_MISSING(SOH_WITH_SQUARED_DIFFERENCE),
        NAME_IF_MISSING(SOH_WITH_SUM),
        NAME_IF_MISSING(SOH_WITH_SOFTMAX),
        NAME_IF_MISSING(SOH_WITH_PACK_MATRIX),
        NAME_IF_MISSING(SOH_WITH_DENSE),
        NAME_IF_MISSING(SOH_WITH_LSTM),
        NAME_IF_MISSING(SOH_WITH_WEIGHTED_SUM),
        NAME_IF_MISSING(SOH_WITH_MAXIMUM),
        NAME_IF_MISSING(SOH_WITH_EDVCS),
        NAME_IF_MISSING(SOH_WITH_SLICE),
        NAME_IF_MISSING(SOH_WITH_LANDMARKS),
        NAME_IF_MISSING(SOH_WITH_IMAGE_VERSION_1),
        NAME_IF_MISSING(SOH_WITH_CYCLE),
        NAME_IF_MISSING(SOH_WITH_GAUGE),
        NAME_IF_MISSING(SOH_WITH_READING),
        NAME_IF_MISSING(SOH_WITH_LIFE),
    };
    const char *name = NULL;
    for (uint32_t part = 0; part < sizeof MISSING / sizeof MISSING[0] && name == NULL; part++) {
        if ((model->parts & soh_part_bit(part)) != 0u) {
            name = MISSING[part];
        }
    }
    return name;
}
