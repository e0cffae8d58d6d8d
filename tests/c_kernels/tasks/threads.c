/* threads IMAGE SAMPLES RATED_MAH CELLS: runs the two tasks at once, for ThreadSanitizer.
 *
 * It prints how many estimates there were, and the charge that was counted. The threads keep pace
 * by relaxed atomics, which order nothing, so that they hide no race. */
#include <inttypes.h>
#include <pthread.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>

#include "battery.h"

static battery_t battery;
static size_t rounds; /* of the background task */
static size_t estimates;
static bool stopping;

static void *run_background(void *unused) {
    while (!__atomic_load_n(&stopping, __ATOMIC_RELAXED)) {
        estimates += estimate_next(&battery);
        look(&battery);
        save(&battery);
        REQUIRE(soh_cell_set_voltages(battery.cells, 3000, 4200) != SOH_ERROR_VOLTAGES);
        __atomic_fetch_add(&rounds, 1, __ATOMIC_RELAXED);
        sched_yield();
    }
    return unused;
}

static void await_round(void) {
    const size_t before = __atomic_load_n(&rounds, __ATOMIC_RELAXED);
    while (__atomic_load_n(&rounds, __ATOMIC_RELAXED) == before) {
        sched_yield();
    }
}

static void run_control(size_t sample_count) {
    for (size_t i = 1; i <= sample_count; i++) {
        soh_pack_reading_t reading;
        uint32_t bleed_mah[MOST_CELLS];
        push(&battery);
        take_reading(&battery);
        REQUIRE(soh_pack_read(&battery.pack, &reading) ==
                soh_pack_balance(&battery.pack, bleed_mah));
        if (i % 500 == 0) {
            flush(&battery);
        }
        /* At times the background task is left behind, so that records are held. */
        if (i % 4 == 0 && i % 300 < 200) {
            await_round();
        }
    }
    soh_cell_slept(battery.cells, 60);
}

int main(int count, char **arguments) {
    pthread_t background;
    REQUIRE(count == 5);
    const size_t sample_count = load(&arguments[1]);
    start(&battery, (size_t)atoi(arguments[4]));
    REQUIRE(pthread_create(&background, NULL, run_background, NULL) == 0);
    run_control(sample_count);
    __atomic_store_n(&stopping, true, __ATOMIC_RELAXED);
    REQUIRE(pthread_join(background, NULL) == 0);
    printf("%zu %" PRIu64 "\n", estimates, saved_mah(save(&battery)));
    return 0;
}
