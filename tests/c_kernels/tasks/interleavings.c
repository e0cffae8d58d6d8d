/* interleavings IMAGE SAMPLES RATED_MAH CELLS: runs a short script for each task, in many orders.
 *
 * It first takes every order of whole calls. Then one task is stopped at each of its shared
 * accesses in turn, the other runs up to each of its own, and both finish. Every call must then
 * give what it gave in some order of whole calls. It prints how many orders there were of each. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <ucontext.h>

#include "battery.h"

#define CONTROL 0
#define BACKGROUND 1
#define CALLS 5u
#define ORDERS 252u /* 10 choose 5 */
#define STACK_BYTES 262144u
#define SHOWN_ROUNDING_CPCT 2
#define WARMING_ESTIMATES 3

typedef uint32_t call_t(battery_t *battery);

static call_t keep_state;

/* One record or phase waits at the start, and the second push ends the next. */
static call_t *const SCRIPTS[2][CALLS] = {
    {push, take_reading, push, take_reading, push},
    {estimate_first, estimate_last, keep_state, estimate_first, look}};

typedef struct {
    uint32_t results[2][CALLS];
    int shown_cpct;
    uint64_t saved_mah;
    uint64_t final_mah;
} outcome_t;

static battery_t battery, marked;
static uint8_t *marked_memory;
static blob_t kept;
static outcome_t outcome, whole_outcomes[ORDERS];
static size_t whole_orders;

static ucontext_t scheduler, tasks[2];
static int running = -1;
static bool finished[2];
static size_t accesses_left;

static uint32_t keep_state(battery_t *own) {
    kept = save(own);
    return 0;
}

static void mark(void) {
    marked = battery;
    memcpy(marked_memory, battery.memory, battery.memory_bytes);
}

static void go_back(void) {
    battery = marked;
    memcpy(battery.memory, marked_memory, battery.memory_bytes);
}

static void work_off(void) {
    while (estimate_next(&battery)) {
    }
}

/* Returns how many pushes that took. */
static size_t push_until_ready(size_t sample_count) {
    const size_t before = battery.pushed;
    while (!soh_cell_ready(battery.cells)) {
        REQUIRE(battery.pushed + 1 < sample_count);
        push(&battery);
    }
    return battery.pushed - before;
}

static void set_the_scene(size_t sample_count) {
    for (int i = 0; i < WARMING_ESTIMATES; i++) {
        push_until_ready(sample_count);
        work_off();
    }
    push_until_ready(sample_count);
    mark();
    work_off();
    const size_t pushes = push_until_ready(sample_count);
    go_back();
    for (size_t i = 2; i < pushes; i++) {
        push(&battery);
    }
    mark();
}

/* Most orders give the state of the one before, and restoring it is slow. */
static uint64_t recalled_mah(blob_t state, size_t place) {
    static uint32_t crcs[2];
    static uint64_t charges_mah[2];
    const uint8_t *crc = &state.bytes[state.count - sizeof *crcs];
    if (memcmp(&crcs[place], crc, sizeof *crcs) != 0) {
        memcpy(&crcs[place], crc, sizeof *crcs);
        charges_mah[place] = saved_mah(state);
    }
    return charges_mah[place];
}

static void sum_up(void) {
    outcome.shown_cpct = battery.shown_cpct;
    outcome.saved_mah = recalled_mah(kept, 0);
    outcome.final_mah = recalled_mah(save(&battery), 1);
}

/* Each bit of an order names the task that makes the next call. */
static void run_whole_calls(void) {
    for (unsigned order = 0; order < 1u << (2 * CALLS); order++) {
        if (__builtin_popcount(order) == CALLS) {
            size_t made[2] = {0, 0};
            go_back();
            for (unsigned turn = 0; turn < 2 * CALLS; turn++) {
                const unsigned task = (order >> turn) & 1u;
                outcome.results[task][made[task]] = SCRIPTS[task][made[task]](&battery);
                made[task]++;
            }
            sum_up();
            whole_outcomes[whole_orders++] = outcome;
        }
    }
}

static void check_outcome(void) {
    for (int task = CONTROL; task <= BACKGROUND; task++) {
        for (size_t call = 0; call < CALLS; call++) {
            bool known = false;
            for (size_t order = 0; order < ORDERS && !known; order++) {
                known = whole_outcomes[order].results[task][call] == outcome.results[task][call];
            }
            REQUIRE(known);
        }
    }
    /* The display goes on from wherever it was when an estimate ended, which rounds. */
    bool near = false;
    for (size_t order = 0; order < ORDERS; order++) {
        near = near ||
               abs(whole_outcomes[order].shown_cpct - outcome.shown_cpct) <= SHOWN_ROUNDING_CPCT;
    }
    REQUIRE(near);
    /* The first order makes the background task's calls first, and the last makes them last. */
    REQUIRE(outcome.saved_mah >= whole_outcomes[0].saved_mah);
    REQUIRE(outcome.saved_mah <= whole_outcomes[ORDERS - 1].saved_mah);
    REQUIRE(outcome.final_mah == whole_outcomes[0].final_mah);
}

void may_switch(void) {
    if (running >= 0 && accesses_left-- == 0) {
        REQUIRE(swapcontext(&tasks[running], &scheduler) == 0);
    }
}

static void run_script(void) {
    const int task = running;
    for (size_t call = 0; call < CALLS; call++) {
        outcome.results[task][call] = SCRIPTS[task][call](&battery);
    }
    finished[task] = true;
}

static void start_task(int task) {
    static uint8_t stacks[2][STACK_BYTES];
    REQUIRE(getcontext(&tasks[task]) == 0);
    tasks[task].uc_stack = (stack_t){.ss_sp = stacks[task], .ss_size = STACK_BYTES};
    tasks[task].uc_link = &scheduler;
    makecontext(&tasks[task], run_script, 0);
    finished[task] = false;
}

/* Returns false if the task finished within so many accesses. */
static bool run_task(int task, size_t accesses) {
    if (!finished[task]) {
        running = task;
        accesses_left = accesses;
        REQUIRE(swapcontext(&scheduler, &tasks[task]) == 0);
        running = -1;
    }
    return !finished[task];
}

static size_t run_interrupted(int first) {
    size_t orders = 0;
    bool first_stopped = true;
    for (size_t own = 1; first_stopped; own++) {
        bool second_stopped = true;
        for (size_t other = 1; second_stopped; other++, orders++) {
            go_back();
            start_task(CONTROL);
            start_task(BACKGROUND);
            first_stopped = run_task(first, own);
            second_stopped = run_task(1 - first, other);
            run_task(first, SIZE_MAX);
            run_task(1 - first, SIZE_MAX);
            sum_up();
            check_outcome();
        }
    }
    return orders;
}

int main(int count, char **arguments) {
    REQUIRE(count == 5);
    const size_t sample_count = load(&arguments[1]);
    start(&battery, (size_t)atoi(arguments[4]));
    marked_memory = allocate(battery.memory_bytes);
    set_the_scene(sample_count);
    run_whole_calls();
    printf("%zu %zu\n", whole_orders, run_interrupted(CONTROL) + run_interrupted(BACKGROUND));
    return 0;
}
