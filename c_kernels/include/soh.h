/* edgesoh: a fuel gauge and state-of-health estimator for a battery management system.
 *
 * C99, integers only. No heap, no libm, no recursion, no global state: the caller owns all memory,
 * and the opened model says how much. Every buffer, the image included, must be 4-byte aligned.
 *
 * Two tasks may share a cell or a pack, on one core or two. The control task pushes and flushes; a
 * background task calls the rest. Either may interrupt the other. */
#ifndef SOH_H
#define SOH_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "soh_port.h"

/* GCC's own attribute would warn even of a result that is cast to void. */
#if defined(__cplusplus) && (__cplusplus < 201103L)
#define SOH_MUST_CHECK
#elif defined(__GNUC__) && !defined(__clang__) && (__GNUC__ >= 11)
#define SOH_MUST_CHECK __extension__ [[__nodiscard__]]
#elif defined(__GNUC__)
#define SOH_MUST_CHECK __attribute__((warn_unused_result))
#else
#define SOH_MUST_CHECK
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* The release, as `edgesoh --version` prints it. */
#define SOH_VERSION_MAJOR 0
#define SOH_VERSION_MINOR 3
#define SOH_VERSION_PATCH 0

/* The newest image format that this library opens. */
#define SOH_IMAGE_VERSION 3

typedef enum {
    SOH_OK = 0,
    SOH_ERROR_MEMORY = 1,      /* a buffer is missing, too small or not aligned */
    SOH_ERROR_DAMAGED = 2,     /* wrong magic number, length or CRC */
    SOH_ERROR_VERSION = 3,     /* written by a newer release, or needs a part that is absent */
    SOH_ERROR_MALFORMED = 4,   /* intact, but a field is out of bounds */
    SOH_ERROR_SELF_TEST = 5,   /* this build computes something else than the host did */
    SOH_ERROR_WRONG_KIND = 6,  /* the image lacks the part that this call runs */
    SOH_ERROR_NOT_READY = 7,   /* there is no estimate to give */
    SOH_ERROR_OTHER_MODEL = 8, /* a saved state that belongs to another image */
    SOH_ERROR_RATING = 9,      /* a rated capacity outside the limits below */
    SOH_ERROR_VOLTAGES = 10    /* an empty and a full voltage that no cell has */
} soh_result_t;

/* ---- Samples ---- */

#define SOH_MIN_RATED_MAH 20
#define SOH_MAX_RATED_MAH 2000000

/* Push these when a reading failed. */
#define SOH_NO_VOLTAGE 0
#define SOH_NO_CURRENT (-2147483647 - 1)

/* The cycle estimator skips so many lost or impossible samples in a row. More are a fault. */
#define SOH_MAX_SKIPPED_RUN 2u
#define SOH_NO_TEMPERATURE (-32767 - 1) /* in soh_pack_sample_t only */

typedef struct {
    uint32_t time_ms;   /* any origin; may wrap */
    int32_t current_ma; /* charge is positive */
    uint16_t voltage_mv;
    int16_t temperature_dc; /* tenths of a degree Celsius */
    bool has_temperature;
} soh_sample_t;

/* ---- Estimates ---- */

typedef enum {
    SOH_STATUS_OK = 0,

    /* The estimate is given, but training saw nothing like this cycle. */
    SOH_STATUS_UNFAMILIAR_TEMPERATURE = 1,
    SOH_STATUS_UNFAMILIAR_CURRENT = 2,
    SOH_STATUS_UNFAMILIAR_FEATURES = 3,
    SOH_STATUS_NO_TEMPERATURE = 4, /* the model reads temperature and got none */
    SOH_STATUS_UNSURE = 5,         /* the gauge's interval is over 10 points to each side */

    /* From here on there is no estimate. */
    SOH_STATUS_WARMING_UP = 16,   /* a good cycle, but the model needs more of them */
    SOH_STATUS_INCOMPLETE = 17,   /* the phase did not run from one end to the other */
    SOH_STATUS_SHORT_WINDOW = 18, /* the charge covered too little of the voltage window */
    SOH_STATUS_ENERGY_OUT_OF_RANGE = 19,
    SOH_STATUS_GAP = 20,
    SOH_STATUS_TIME_JUMP = 21,
    SOH_STATUS_SENSOR_ABSENT = 22,
    SOH_STATUS_SENSOR_IMPOSSIBLE = 23,
    SOH_STATUS_SENSOR_STUCK = 24,
    SOH_STATUS_AWAITING_DISCHARGE = 25, /* a good charge, for a model that reads both phases */
    SOH_STATUS_UNFAMILIAR_WARM_UP = 26  /* an unfamiliar cycle before the first estimate */
} soh_status_t;

#define SOH_MAX_KNOTS 9

/* SOH is capacity over rated capacity. The unit _cpct is a hundredth of a percent, so 9137 is
 * 91.37 %. Each low and high pair is a 90 % interval. */
typedef struct {
    uint32_t time_ms; /* of the phase's last sample */
    uint8_t status;   /* a soh_status_t */
    uint8_t knots;    /* entries of curve_cpct in use; 0 means no forecast and no RUL */
    uint16_t soh_cpct;
    uint16_t soh_low_cpct;
    uint16_t soh_high_cpct;
    uint16_t rul_cycles; /* until the end of life */
    uint16_t rul_low_cycles;
    uint16_t rul_high_cycles;
    uint16_t curve_cpct[SOH_MAX_KNOTS]; /* evenly spaced from today to the end of life */
} soh_estimate_t;

/* True if the estimate holds numbers, doubtful or not. One that is merely zeroed holds none. */
bool soh_estimate_given(const soh_estimate_t *estimate);

/* ---- Looking inside, for verification and profiling ---- */

typedef enum {
    SOH_STAGE_PHASE = 0,      /* what the control task measured */
    SOH_STAGE_WINDOW = 1,     /* the EDVCS window parameter */
    SOH_STAGE_GRID = 2,       /* 3 x 360 bin indices */
    SOH_STAGE_INDICATORS = 3, /* health indicators */
    SOH_STAGE_ENCODER = 4,    /* the cycle encoder's output, or a gauge's life forecast */
    SOH_STAGE_HEAD = 5,       /* the head's output */
    SOH_STAGE_OPERATOR = 6    /* one more entry of a network's operator table has run; no data */
} soh_stage_t;

/* Called as each stage ends, with its result as little-endian bytes that are the same on every
 * core. Stages that the model or a faulty cycle does not run are skipped. */
typedef struct {
    void (*stage_done)(void *context, soh_stage_t stage, const void *data, size_t bytes);
    void *context;
} soh_observer_t;

/* ---- Models ---- */

/* Only input_bytes and output_bytes are for the caller. */
typedef struct {
    const uint8_t *program;
    uint32_t scratch_bytes;
    uint32_t input_offset;
    uint32_t input_bytes;
    uint32_t output_offset;
    uint32_t output_bytes;
    uint32_t operator_count;
    uint32_t kernels; /* a bit for each that it runs */
} soh_network_t;

/* Read-only once opened, so every cell of a pack can share it. On a big-endian core it points into
 * itself: open it where it will stay, because a copy is refused with SOH_ERROR_MEMORY. */
typedef struct {
    uint32_t identity;      /* the image's CRC */
    uint32_t scratch_bytes; /* for soh_cell_estimate or soh_model_invoke */
    uint32_t cell_bytes;    /* for soh_cell_init; 0 if the image is a bare network */
    uint32_t state_bytes;   /* for soh_cell_save */
    soh_network_t head;
    /* The rest is private. */
    soh_network_t encoder;
    const struct soh_estimator *estimator; /* NULL for a bare network */
    const void *settings;
    const void *tables; /* a further section of the estimator's, or NULL */
    uint32_t rated_mah;
    uint32_t known_answer;
    uint32_t shared_bytes; /* a pack needs these once */
    uint32_t member_bytes; /* and these for each cell */
    uint32_t parts;        /* a bit for each line of soh_config.h that it needs */
#if SOH_BIG_ENDIAN
    uint32_t native_settings[SOH_MAX_SETTINGS_BYTES / 4u];
#endif
} soh_model_t;

/* Checks every field of the image, which then runs in place and must outlive the model.
 * image_bytes may exceed the image, as a flash slot does. */
SOH_MUST_CHECK soh_result_t soh_model_open(soh_model_t *model, const void *image,
                                           size_t image_bytes);

/* After SOH_ERROR_VERSION: the setting in soh_config.h that leaves out a part which the image
 * needs, such as "SOH_WITH_LSTM". NULL if none does; the image is then from a newer release. */
const char *soh_missing_part(const soh_model_t *model);

/* Runs the image's known-answer test, which catches a miscompiled or mismatched library. */
SOH_MUST_CHECK soh_result_t soh_model_self_test(const soh_model_t *model, void *scratch,
                                                size_t scratch_bytes);

/* Runs the head alone, as for a bare network. The tensors live in the scratch buffer: fill the
 * input before every call, because the run may overwrite it. The observer may be NULL. */
int8_t *soh_model_input(const soh_model_t *model, void *scratch);
SOH_MUST_CHECK soh_result_t soh_model_invoke(const soh_model_t *model, void *scratch,
                                             size_t scratch_bytes, const soh_observer_t *observer);
const int8_t *soh_model_output(const soh_model_t *model, const void *scratch);

/* ---- Cells ---- */

typedef struct {
    /* Private. */
    const soh_model_t *model;
    void *memory;
    void *shared; /* NULL unless it is in a pack */
} soh_cell_t;

/* Starts a cell afresh in model->cell_bytes of memory. A rated_mah of 0 takes the model's. The
 * model must outlive the cell. */
SOH_MUST_CHECK soh_result_t soh_cell_init(soh_cell_t *cell, const soh_model_t *model,
                                          uint32_t rated_mah, void *memory, size_t memory_bytes);

/* Cheap and bounded. One finished phase, or one record of the gauge, can wait for soh_cell_estimate
 * while the next is being recorded. If it still waits, a second phase is dropped, and a second
 * record grows longer. */
void soh_cell_push(soh_cell_t *cell, const soh_sample_t *sample);

/* Ends the open phase or record, as at the end of a log or before a shutdown. */
void soh_cell_flush(soh_cell_t *cell);

/* True while a finished phase or record waits for soh_cell_estimate. With a model that reads both
 * phases, a charge and a discharge can wait together, and each takes a call. */
bool soh_cell_ready(const soh_cell_t *cell);

/* The heavy work. SOH_OK means that *estimate is filled in; its status says what it is worth. An
 * error leaves it as it was, but for a zeroed one, whose status becomes SOH_STATUS_WARMING_UP. */
SOH_MUST_CHECK soh_result_t soh_cell_estimate(soh_cell_t *cell, void *scratch, size_t scratch_bytes,
                                              soh_estimate_t *estimate);
SOH_MUST_CHECK soh_result_t soh_cell_estimate_observed(soh_cell_t *cell, void *scratch,
                                                       size_t scratch_bytes,
                                                       soh_estimate_t *estimate,
                                                       const soh_observer_t *observer);

/* The latest familiar estimate, which has SOH_STATUS_OK or SOH_STATUS_NO_TEMPERATURE, from before a
 * power cut if need be; time_ms tells its age. It is the latest doubtful one until there has been
 * such an estimate, and once a gauge's SOH has left that estimate's interval. */
SOH_MUST_CHECK soh_result_t soh_cell_last_estimate(const soh_cell_t *cell,
                                                   soh_estimate_t *estimate);

/* Lost and impossible samples since the cell was started. It wraps, so take differences. */
uint16_t soh_cell_skipped_samples(const soh_cell_t *cell);

/* ---- The gauge ---- */

/* What a gauge knows besides SOH, as of its latest soh_cell_estimate. */
typedef struct {
    uint64_t charged_mah; /* over its life, given a saved state at each restart */
    uint64_t discharged_mah;
    uint64_t charged_mwh;
    uint64_t discharged_mwh;
    uint32_t resistance_uohm; /* as the training logs' labels define it */
    uint16_t soc_cpct;        /* state of charge, as a share of today's capacity */
    bool has_soc;             /* false at the start, and while it is being found again */
    bool has_resistance;      /* false while the gauge is warming up */
} soh_details_t;

/* For the background task. SOH_ERROR_WRONG_KIND if the model is no gauge. */
SOH_MUST_CHECK soh_result_t soh_cell_details(const soh_cell_t *cell, soh_details_t *details);

/* Bits, which outlive a restart. They are advice, and no safety function. */
typedef enum {
    SOH_ALERT_LEAK = 1,            /* the cell loses charge that its neighbours keep */
    SOH_ALERT_SUDDEN_LOSS = 2,     /* its capacity fell faster than wear explains */
    SOH_ALERT_HIGH_RESISTANCE = 4, /* its resistance is far above what is usual */
    SOH_ALERT_CURRENT_SENSOR = 8,  /* the current is absent, stuck, clipped or offset */
    SOH_ALERT_VOLTAGE_SENSOR = 16  /* the voltage is absent, stuck or offset */
} soh_alert_t;

/* A cell's newest estimate, however doubtful. */
typedef struct {
    uint32_t age_s;    /* from the last numbers given to the latest sample; at most 45 days */
    uint16_t soh_cpct; /* 0 until there has been an estimate, like the next two */
    uint16_t soh_low_cpct;
    uint16_t soh_high_cpct;
    uint16_t alerts; /* soh_alert_t bits */
    uint8_t status;  /* a soh_status_t */
} soh_health_t;

/* For the background task. SOH_ERROR_WRONG_KIND if the model is no gauge. */
SOH_MUST_CHECK soh_result_t soh_cell_health(const soh_cell_t *cell, soh_health_t *health);

#define SOH_MIN_INITIAL_CPCT 4000
#define SOH_MAX_INITIAL_CPCT 12500
#define SOH_MAX_INITIAL_MARGIN_CPCT 3000

/* Starts a gauge from a known SOH, such as a new cell's, so that it answers at once. The truth lies
 * within margin_cpct of it, 9 times in 10. Call it after soh_cell_init if there is no state to
 * restore. SOH_ERROR_MALFORMED outside the limits above, or for a margin of 0. */
SOH_MUST_CHECK soh_result_t soh_cell_set_soh(soh_cell_t *cell, uint16_t soh_cpct,
                                             uint16_t margin_cpct);

/* For the control task, when time_ms cannot show a pause: after a restart, or a sleep that stopped
 * the clock. The next sample is then taken to come this long after the last. In a pack, one cell's
 * call serves all. Other estimators ignore it. */
void soh_cell_slept(soh_cell_t *cell, uint32_t asleep_s);

/* ---- The gauge's life left ---- */

typedef enum {
    SOH_LIFE_UNKNOWN = 0,    /* the history is too short for anything */
    SOH_LIFE_AT_LEAST = 1,   /* it shows no ageing yet, so there is only the interval's low end */
    SOH_LIFE_TREND = 2,      /* training had too few lives, so this rests on the history alone */
    SOH_LIFE_UNFAMILIAR = 3, /* the history is unlike training's lives, and the interval is wider */
    SOH_LIFE_OK = 4
} soh_life_status_t;

/* Until the end of life. Cycles are equivalent full ones: discharged charge over the rating. Each
 * low and high pair is a 90 % interval. */
typedef struct {
    uint32_t life_h; /* at the recent rate of use */
    uint32_t life_low_h;
    uint32_t life_high_h;
    uint16_t rul_cycles;
    uint16_t rul_low_cycles;
    uint16_t rul_high_cycles;
    uint16_t weakest_cell; /* of a pack that keeps one history; otherwise 0 */
    uint16_t status;       /* a soh_life_status_t */
    bool has_figure;       /* false while there is no more than the low ends */
    bool is_own;           /* false if it is that of another cell of the pack */
} soh_life_t;

/* The latest forecast, which soh_cell_estimate renews once a cycle or once a day. In a pack, every
 * cell gives the weakest one's, and only that cell's estimates have the curve and RUL, unless the
 * model was trained with each_cell. For the background task, like the next. SOH_ERROR_WRONG_KIND
 * if the model keeps no history. */
SOH_MUST_CHECK soh_result_t soh_cell_life(const soh_cell_t *cell, soh_life_t *life);

#define SOH_HISTORY_ENTRIES 16

typedef struct {
    uint16_t soh_cpct;        /* the mean */
    uint16_t margin_cpct;     /* the mean of half its interval */
    uint32_t resistance_uohm; /* at the entry's end */
    uint32_t duration_s;
} soh_history_entry_t;

typedef struct {
    uint32_t count;
    uint32_t entry_mcycles; /* each entry covers so many thousandths of a cycle */
    soh_history_entry_t entries[SOH_HISTORY_ENTRIES]; /* oldest first */
} soh_cell_history_t;

/* What the forecast reads, but for the entry that is still being filled. */
SOH_MUST_CHECK soh_result_t soh_cell_history(const soh_cell_t *cell, soh_cell_history_t *history);

/* ---- Power cuts ---- */

/* Writes model->state_bytes: all that the cell has learned. It leaves out the open phase, and of a
 * gauge's open record it keeps the charge. */
SOH_MUST_CHECK soh_result_t soh_cell_save(const soh_cell_t *cell, void *state, size_t state_bytes);

/* Call it straight after soh_cell_init. On any error the cell starts afresh. */
SOH_MUST_CHECK soh_result_t soh_cell_restore(soh_cell_t *cell, const void *state,
                                             size_t state_bytes);

/* ---- Packs ---- */

/* One moment of cells in series. Each array has an entry for every cell. */
typedef struct {
    uint32_t time_ms;
    int32_t current_ma; /* through the string; charge is positive */
    const uint16_t *voltages_mv;
    const int16_t *temperatures_dc; /* or NULL */
    const int16_t *balancing_ma;    /* drawn from each cell by its balancer; or NULL */
} soh_pack_sample_t;

typedef struct {
    /* Private. */
    const struct soh_pack_intake *intake;
    soh_cell_t *cells;
    size_t cell_count;
    size_t next_cell;
} soh_pack_t;

#define SOH_MAX_PACK_CELLS 4096

/* The memory that soh_pack_init needs. 0 for a bare network, no cells, or too many. */
size_t soh_pack_bytes(const soh_model_t *model, size_t cell_count);

/* Starts cells in series afresh, and fills in `cells`, which must outlive the pack. Every
 * soh_cell_* call works on them, but for soh_cell_push and soh_cell_flush, which do nothing. */
SOH_MUST_CHECK soh_result_t soh_pack_init(soh_pack_t *pack, const soh_model_t *model,
                                          uint32_t rated_mah, soh_cell_t *cells, size_t cell_count,
                                          void *memory, size_t memory_bytes);

/* Gives the results of soh_cell_push on each cell alone, but for the life left, for less work. */
void soh_pack_push(soh_pack_t *pack, const soh_pack_sample_t *sample);
void soh_pack_flush(soh_pack_t *pack);

/* Estimates for one cell that is ready, and gives its index, so a call is never longer than one
 * cell's. Cells take turns. Call it until it returns SOH_ERROR_NOT_READY. */
soh_result_t soh_pack_estimate(soh_pack_t *pack, void *scratch, size_t scratch_bytes,
                               size_t *cell_index, soh_estimate_t *estimate);

typedef struct {
    size_t estimated_cells; /* those whose last estimate is familiar; the rest are left out */
    size_t weakest_cell;    /* an index into cells */
    uint16_t weakest_cpct;
    uint16_t spread_cpct; /* strongest minus weakest */
} soh_pack_summary_t;

/* From each cell's last estimate. For the background task. */
SOH_MUST_CHECK soh_result_t soh_pack_summarize(const soh_cell_t *cells, size_t cell_count,
                                               soh_pack_summary_t *summary);

typedef struct {
    size_t estimated_cells; /* those with numbers; if it is 0, there is no weakest cell */
    size_t doubtful_cells;  /* those whose status is not SOH_STATUS_OK, with numbers or without */
    size_t weakest_cell;    /* an index into cells */
    soh_health_t weakest;
    uint16_t spread_cpct; /* strongest minus weakest */
    uint16_t alerts;      /* those of any cell */
} soh_pack_health_t;

/* From each cell's soh_cell_health, so that no cell is left out for being doubtful. */
SOH_MUST_CHECK soh_result_t soh_pack_health(const soh_cell_t *cells, size_t cell_count,
                                            soh_pack_health_t *pack);

/* ---- The fuel gauge's reading ---- */

#define SOH_NO_TIME (0xFFFFFFFFu)

/* What a gauge says of this moment. The cut-off is where the voltage first falls to the empty
 * voltage, at the recent load with its peaks, and at this temperature. The two current limits are
 * sizes. They know nothing of heat or plating, and are no safety limits. */
typedef struct {
    uint32_t usable_mah; /* what will come out before the cut-off */
    uint32_t usable_mwh;
    uint32_t full_mah;           /* what usable_mah would be after a full charge */
    uint32_t to_empty_s;         /* at the recent load; SOH_NO_TIME unless discharging */
    uint32_t to_full_s;          /* with a charger's taper; SOH_NO_TIME unless charging */
    uint32_t discharge_limit_ma; /* for 10 s above the empty voltage; no safety limit */
    uint32_t charge_limit_ma;    /* and below the full voltage */
    uint16_t soc_cpct;           /* the charge in the cell over today's capacity */
    uint16_t soc_low_cpct;       /* its 90 % interval */
    uint16_t soc_high_cpct;
    uint16_t shown_cpct; /* for a display: 0 at the cut-off, and never rising in a discharge */
} soh_reading_t;

/* For the control task. It is cheap, changes nothing and never waits: it adds the charge counted
 * since the latest soh_cell_estimate to what that found. Until the first estimate it goes by the
 * first sample's voltage, which takes about forty times as long.
 *
 * SOH_ERROR_NOT_READY until a sample has brought a voltage and a current. SOH_ERROR_WRONG_KIND if
 * the model is no gauge, or SOH_WITH_READING is 0. An error leaves zeros, and SOH_NO_TIME. */
SOH_MUST_CHECK soh_result_t soh_cell_read(const soh_cell_t *cell, soh_reading_t *reading);

/* The product's own cut-off and charging voltage. 0 takes the model's. Call it after soh_cell_init
 * and before soh_cell_restore; a later call, by the background task, takes full effect at the next
 * estimate. In a pack, one cell's call serves all. SOH_ERROR_VOLTAGES, and no change, unless both
 * lie within 1,000 to 5,500 mV and at least 100 mV apart. */
SOH_MUST_CHECK soh_result_t soh_cell_set_voltages(soh_cell_t *cell, uint16_t empty_mv,
                                                  uint16_t full_mv);

typedef struct {
    /* Charge, times and limits are set by the cell that ends first, and energy is all cells'. The
     * state of charge and its interval are the emptiest cell's. */
    soh_reading_t reading;
    size_t emptiest_cell; /* which ends a discharge; an index into cells */
    size_t fullest_cell;  /* which ends a charge */
} soh_pack_reading_t;

/* As soh_cell_read, and it costs about as much for each cell. It fails if any cell's does. */
SOH_MUST_CHECK soh_result_t soh_pack_read(const soh_pack_t *pack, soh_pack_reading_t *reading);

/* Writes, for each cell, the charge to bleed so that it matches the lowest state of charge. It is 0
 * where the two cells' intervals overlap, taken without the model's error, which they share. Bleed
 * all of it before you follow new advice, and report the current in balancing_ma. The task and
 * errors are soh_pack_read's; an error leaves zeros. */
SOH_MUST_CHECK soh_result_t soh_pack_balance(const soh_pack_t *pack, uint32_t *bleed_mah);

#ifdef __cplusplus
}
#endif

#endif
