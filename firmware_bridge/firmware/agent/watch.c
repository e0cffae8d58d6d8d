#include "watch.h"

#include "base/crc32.h"
#include "commands.h"
#include "core.h"
#include "ram.h"

#define TRACE_EVENT_BYTES 5u
#define TRACE_END 0xFFu /* the stage number of the work after the last stage */
#define MAX_LOOP_TURNS 1000000u

typedef struct {
    uint32_t seen; /* a bit for each stage */
    uint32_t crc[MAX_DIGESTS];
} digests_t;

typedef struct {
    uint32_t (*ticks)(void);
    uint32_t resumed_at;
    uint32_t events;
    writer_t log;
} trace_t;

static void digest_stage(void *context, soh_stage_t stage, const void *data, size_t bytes) {
    digests_t *digests = context;
    if (stage != SOH_STAGE_OPERATOR && (uint32_t)stage < MAX_DIGESTS) {
        digests->seen |= 1u << stage;
        digests->crc[stage] = soh_crc32(0, data, bytes);
    }
}

static void write_digests(const digests_t *digests, writer_t *findings) {
    writer_t count_field = write_later(findings, 1);
    uint32_t count = 0;
    for (uint32_t stage = 0; stage < MAX_DIGESTS; stage++) {
        if ((digests->seen >> stage) & 1u) {
            write_u8(findings, stage);
            write_u32(findings, digests->crc[stage]);
            count++;
        }
    }
    write_u8(&count_field, count);
}

/* The counter is read first and last, which keeps the logging out of every interval. */
static void trace_stage(void *context, soh_stage_t stage, const void *data, size_t bytes) {
    (void)data;
    (void)bytes;
    trace_t *trace = context;
    const uint32_t elapsed = trace->ticks() - trace->resumed_at;
    write_u8(&trace->log, stage);
    write_u32(&trace->log, elapsed);
    trace->events++;
    trace->resumed_at = trace->ticks();
}

static soh_result_t run_observed(const agent_t *agent, soh_cell_t *cell, soh_estimate_t *estimate,
                                 const soh_observer_t *observer) {
    const uint32_t scratch_bytes = agent->model.scratch_bytes;
    return cell != NULL
               ? soh_cell_estimate_observed(cell, agent->ram, scratch_bytes, estimate, observer)
               : soh_model_invoke(&agent->model, agent->ram, scratch_bytes, observer);
}

static status_t run_for_digests(const agent_t *agent, soh_cell_t *cell, soh_estimate_t *estimate,
                                writer_t *findings) {
    digests_t digests = {0};
    const soh_observer_t observer = {digest_stage, &digests};
    const soh_result_t result = run_observed(agent, cell, estimate, &observer);
    write_digests(&digests, findings);
    return (status_t)result;
}

/* Calls the library itself, so that no frame of the agent's is counted as the library's stack. */
static status_t run_for_cost(const agent_t *agent, soh_cell_t *cell, soh_estimate_t *estimate,
                             writer_t *findings) {
    uint32_t (*const ticks)(void) = agent->board->counter.ticks;
    const uintptr_t stack_top = core_stack_pointer();
    core_paint_stack();
    const uint32_t start = ticks();
    const soh_result_t result =
        cell != NULL
            ? soh_cell_estimate(cell, agent->ram, agent->model.scratch_bytes, estimate)
            : soh_model_invoke(&agent->model, agent->ram, agent->model.scratch_bytes, NULL);
    const uint32_t elapsed = ticks() - start;
    const uintptr_t stack_bytes = stack_top - core_stack_low_water();
    write_u32(findings, elapsed);
    write_u32(findings, (uint32_t)stack_bytes);
    return (status_t)result;
}

static status_t run_for_trace(const agent_t *agent, soh_cell_t *cell, soh_estimate_t *estimate,
                              writer_t *findings) {
    const span_t region = transfer_region(agent);
    trace_t trace = {agent->board->counter.ticks, 0, 0, {region.start, region.bytes}};
    const soh_observer_t observer = {trace_stage, &trace};
    trace.resumed_at = trace.ticks();
    const soh_result_t result = run_observed(agent, cell, estimate, &observer);
    trace_stage(&trace, (soh_stage_t)TRACE_END, NULL, 0);
    write_u32(findings, trace.events * TRACE_EVENT_BYTES);
    write_u32(findings, region.bytes);
    return (status_t)result;
}

bool read_watch(reader_t *request, watch_t *watch) {
    const uint8_t number = read_u8(request);
    *watch = number <= WATCH_TRACE ? (watch_t)number : WATCH_DIGESTS;
    return number <= WATCH_TRACE;
}

status_t run_watched(const agent_t *agent, watch_t watch, soh_cell_t *cell,
                     soh_estimate_t *estimate, writer_t *findings) {
    if (watch == WATCH_COST) {
        return run_for_cost(agent, cell, estimate, findings);
    }
    if (watch == WATCH_TRACE) {
        return run_for_trace(agent, cell, estimate, findings);
    }
    return run_for_digests(agent, cell, estimate, findings);
}

void write_estimate(writer_t *reply, const soh_estimate_t *estimate) {
    write_u32(reply, estimate->time_ms);
    write_u8(reply, estimate->status);
    write_u8(reply, estimate->knots);
    write_u16(reply, estimate->soh_cpct);
    write_u16(reply, estimate->soh_low_cpct);
    write_u16(reply, estimate->soh_high_cpct);
    write_u16(reply, estimate->rul_cycles);
    write_u16(reply, estimate->rul_low_cycles);
    write_u16(reply, estimate->rul_high_cycles);
    for (uint32_t knot = 0; knot < SOH_MAX_KNOTS; knot++) {
        write_u16(reply, estimate->curve_cpct[knot]);
    }
}

status_t write_result(const agent_t *agent, watch_t watch, soh_cell_t *cell, writer_t *reply) {
    soh_estimate_t estimate = {0};
    const status_t status = run_watched(agent, watch, cell, &estimate, reply);
    write_estimate(reply, &estimate);
    return status;
}

/* Times the loop, and also nothing at all in both ways of timing, for the host to subtract. */
status_t handle_time_loop(agent_t *agent, reader_t *request, writer_t *reply) {
    const uint32_t turns = read_u32(request);
    if (!read_exactly(request) || turns == 0 || turns > MAX_LOOP_TURNS) {
        return STATUS_BAD_REQUEST;
    }
    uint32_t (*const ticks)(void) = agent->board->counter.ticks;
    uint32_t start = ticks();
    core_spin(turns);
    write_u32(reply, ticks() - start);

    start = ticks();
    write_u32(reply, ticks() - start);

    uint8_t log[2u * TRACE_EVENT_BYTES];
    trace_t trace = {ticks, 0, 0, {log, sizeof log}};
    /* Volatile, so that the calls go through the pointer as the library's do. */
    const volatile soh_observer_t observer = {trace_stage, &trace};
    observer.stage_done(observer.context, SOH_STAGE_OPERATOR, NULL, 0);
    observer.stage_done(observer.context, SOH_STAGE_OPERATOR, NULL, 0);
    write_bytes(reply, &log[TRACE_EVENT_BYTES + 1u], 4);
    return STATUS_OK;
}
