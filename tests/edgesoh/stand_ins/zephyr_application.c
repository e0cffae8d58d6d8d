/* Prints each property before the first sample, and after ten minutes at 1 A. */
#include <stdio.h>
#include <zephyr/drivers/fuel_gauge.h>

#include "soh_fuel_gauge.h"

#define PRINT(property, field)                                                                     \
    error = api->get_property(&the_device, FUEL_GAUGE_##property, &value);                         \
    printf("%s %ld\n", #property, error != 0 ? (long)error : (long)value.field)

static void print_all(void) {
    const struct fuel_gauge_driver_api *api = the_device.api;
    union fuel_gauge_prop_val value;
    int error;
    PRINT(VOLTAGE, voltage);
    PRINT(CURRENT, current);
    PRINT(TEMPERATURE, temperature);
    PRINT(DESIGN_CAPACITY, design_cap);
    PRINT(RELATIVE_STATE_OF_CHARGE, relative_state_of_charge);
    PRINT(ABSOLUTE_STATE_OF_CHARGE, absolute_state_of_charge);
    PRINT(REMAINING_CAPACITY, remaining_capacity);
    PRINT(FULL_CHARGE_CAPACITY, full_charge_capacity);
    PRINT(RUNTIME_TO_EMPTY, runtime_to_empty);
    PRINT(RUNTIME_TO_FULL, runtime_to_full);
    PRINT(STATE_OF_HEALTH, state_of_health);
    PRINT(FLAGS, voltage);
}

int main(void) {
    static const uint16_t voltages_mv[] = {3900, 3910};
    static const int16_t temperatures_dc[] = {250, 260};
    uint8_t state[SOH_MODEL_STATE_BYTES];
    if (the_device.init(&the_device) != 0) {
        return 1;
    }
    print_all();
    for (uint32_t s = 0; s < 600; s++) {
        const soh_pack_sample_t sample = {1000 * s, -1000, voltages_mv, temperatures_dc, NULL};
        soh_fuel_gauge_push(&the_device, &sample);
    }
    print_all();
    return soh_fuel_gauge_save(&the_device, 1, state, sizeof state) != 0 ||
           soh_fuel_gauge_restore(&the_device, 1, state, sizeof state) != 0 ||
           soh_fuel_gauge_save(&the_device, 2, state, sizeof state) == 0;
}
