/* As much of Zephyr as the exported driver uses, with one devicetree node of two cells. */
#ifndef DEVICE_H
#define DEVICE_H

struct device {
    int (*init)(const struct device *dev);
    void *data;
    const void *config;
    const void *api;
};

extern const struct device the_device;

#define NODE_cells_in_series 2
#define NODE_rated_milliamp_hours 0
#define NODE_empty_millivolt 0
#define NODE_full_millivolt 0
#define DT_INST_PROP(n, name) NODE_##name
#define DT_INST_FOREACH_STATUS_OKAY(define) define(0)
#define DEVICE_DT_INST_DEFINE(n, init, pm, data, config, level, priority, api)                     \
    const struct device the_device = {init, data, config, api}

#endif
