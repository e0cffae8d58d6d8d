#include <stdint.h>
#include <zephyr/device.h>

typedef enum {
    FUEL_GAUGE_VOLTAGE,
    FUEL_GAUGE_CURRENT,
    FUEL_GAUGE_TEMPERATURE,
    FUEL_GAUGE_DESIGN_CAPACITY,
    FUEL_GAUGE_RELATIVE_STATE_OF_CHARGE,
    FUEL_GAUGE_ABSOLUTE_STATE_OF_CHARGE,
    FUEL_GAUGE_REMAINING_CAPACITY,
    FUEL_GAUGE_FULL_CHARGE_CAPACITY,
    FUEL_GAUGE_RUNTIME_TO_EMPTY,
    FUEL_GAUGE_RUNTIME_TO_FULL,
    FUEL_GAUGE_STATE_OF_HEALTH,
    FUEL_GAUGE_FLAGS
} fuel_gauge_prop_t;

union fuel_gauge_prop_val {
    int voltage, current;
    uint16_t temperature, design_cap;
    uint8_t relative_state_of_charge, absolute_state_of_charge, state_of_health;
    uint32_t remaining_capacity, full_charge_capacity, runtime_to_empty, runtime_to_full;
};

struct fuel_gauge_driver_api {
    int (*get_property)(const struct device *, fuel_gauge_prop_t, union fuel_gauge_prop_val *);
};
