/* Memory that one task writes while the other may read it. No place is wider than 32 bits, so on a
 * microcontroller each access is one ordinary load or store. */
#ifndef SOH_SHARED_H
#define SOH_SHARED_H

#include "soh.h"

#if SOH_COMPILER_ATOMICS

/* Whole, but in no order with other accesses. The writer may read its own places plainly. */
#define SOH_SHARE(place, value) __atomic_store_n(&(place), (value), __ATOMIC_RELAXED)
#define SOH_PEEK(place) __atomic_load_n(&(place), __ATOMIC_RELAXED)

/* A task that acquires a published value also sees all that was written before it. */
#define SOH_PUBLISH(place, value) __atomic_store_n(&(place), (value), __ATOMIC_RELEASE)
#define SOH_ACQUIRE(copy, place) ((copy) = __atomic_load_n(&(place), __ATOMIC_ACQUIRE))

#else

#define SOH_SHARE(place, value) ((place) = (value))
#define SOH_PEEK(place) (place)
#define SOH_PUBLISH(place, value)                                                                  \
    do {                                                                                           \
        SOH_BARRIER();                                                                             \
        (place) = (value);                                                                         \
    } while (false)
#define SOH_ACQUIRE(copy, place)                                                                   \
    do {                                                                                           \
        (copy) = (place);                                                                          \
        SOH_BARRIER();                                                                             \
    } while (false)

#endif

static inline void soh_publish(volatile uint32_t *place, uint32_t value) {
    SOH_PUBLISH(*place, value);
}

static inline uint32_t soh_acquire(const volatile uint32_t *place) {
    uint32_t value = 0u;
    SOH_ACQUIRE(value, *place);
    return value;
}

/* A stamp is odd while its writer is at work. A reader that finds it even, and the same after
 * copying, has a whole copy. It must not wait for that: it may have interrupted the writer. */
static inline void soh_begin_writing(volatile uint32_t *stamp) {
    SOH_SHARE(*stamp, *stamp + 1u);
    SOH_BARRIER();
}

static inline void soh_end_writing(volatile uint32_t *stamp) {
    soh_publish(stamp, *stamp + 1u);
}

static inline bool soh_read_whole(const volatile uint32_t *stamp, uint32_t acquired) {
    SOH_BARRIER();
    return ((acquired & 1u) == 0u) && (SOH_PEEK(*stamp) == acquired);
}

#endif
