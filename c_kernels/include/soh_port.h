/* All that the library asks of the compiler and the core. Where this file cannot know an answer,
 * the build stops. Give your own as compiler definitions, or in a header that SOH_PORT_HEADER
 * names, and give the same to every file that includes soh.h. */
#ifndef SOH_PORT_H
#define SOH_PORT_H

#include <limits.h>

#ifndef INT_MAX
/* No compiler, but an analyser that skips the system's headers, as cppcheck does. */
#ifndef SOH_BIG_ENDIAN
#define SOH_BIG_ENDIAN 0
#endif
#define SOH_BARRIER()
#elif defined(CHAR_BIT) && defined(INT_MAX) && ((CHAR_BIT != 8) || (INT_MAX < 2147483647))
#error "The edgesoh library needs 8-bit bytes and an int of at least 32 bits."
#elif defined(SOH_PORT_HEADER)
#include SOH_PORT_HEADER
#endif

/* ---- Byte order: 1 or 0 ---- */

#ifndef SOH_BIG_ENDIAN
#if defined(__BYTE_ORDER__) && defined(__ORDER_BIG_ENDIAN__)
#define SOH_BIG_ENDIAN (__BYTE_ORDER__ == __ORDER_BIG_ENDIAN__)
#elif defined(__ARM_BIG_ENDIAN) || defined(__big_endian__)
#define SOH_BIG_ENDIAN 1
#elif defined(__IAR_SYSTEMS_ICC__) && defined(__LITTLE_ENDIAN__)
#define SOH_BIG_ENDIAN (__LITTLE_ENDIAN__ == 0)
#elif defined(__CC_ARM) && defined(__BIG_ENDIAN)
#define SOH_BIG_ENDIAN 1
#elif defined(__CC_ARM) || defined(__little_endian__) || defined(_MSC_VER)
#define SOH_BIG_ENDIAN 0
#else
#error "The byte order of this compiler is unknown. Define SOH_BIG_ENDIAN as 1 or 0."
#endif
#endif

/* On a big-endian core, a soh_model_t has this much room for the estimator's settings. */
#ifndef SOH_MAX_SETTINGS_BYTES
#define SOH_MAX_SETTINGS_BYTES 8192u
#endif

/* ---- Tasks ---- */

/* The compiler's atomic loads and stores are used where it has them, unless you give a barrier. */
#if defined(__ATOMIC_ACQ_REL) && !defined(SOH_BARRIER) && !defined(__CC_ARM) && !defined(__ICCARM__)
#define SOH_COMPILER_ATOMICS 1
#else
#define SOH_COMPILER_ATOMICS 0
#endif

/* Orders memory as an acquire-release fence does: for the compiler, and for another core. */
#ifndef SOH_BARRIER
#if defined(__CC_ARM)
#define SOH_BARRIER() (__memory_changed(), __dmb(15), __memory_changed())
#elif defined(__ICCARM__)
#include <intrinsics.h>
#define SOH_BARRIER() __DMB()
#elif defined(__SANITIZE_THREAD__)
/* GCC warns that ThreadSanitizer is blind to the next. It need not see: all that a barrier orders
 * here is atomic as well. */
#define SOH_BARRIER() __sync_synchronize()
#elif defined(__ATOMIC_ACQ_REL)
#define SOH_BARRIER() __atomic_thread_fence(__ATOMIC_ACQ_REL)
#elif defined(_MSC_VER) && defined(_M_ARM64)
#include <intrin.h>
#define SOH_BARRIER() __dmb(_ARM64_BARRIER_ISH)
#elif defined(_MSC_VER) && (defined(_M_X64) || defined(_M_IX86))
#include <intrin.h>
#define SOH_BARRIER() _ReadWriteBarrier() /* these cores keep that order by themselves */
#else
#error "No memory barrier is known for this compiler. Define SOH_BARRIER(); see soh_port.h."
#endif
#endif

/* The control task and the background task need no lock. Define these two if a third task calls
 * soh_cell_last_estimate or soh_pack_summarize. They go round each copy of a last estimate, in one
 * block and never nested. Between cores they must be a lock: masking interrupts is not enough. */
#if defined(SOH_ENTER_CRITICAL) != defined(SOH_EXIT_CRITICAL)
#error "Define both SOH_ENTER_CRITICAL() and SOH_EXIT_CRITICAL(), or neither."
#endif
#ifndef SOH_ENTER_CRITICAL
#define SOH_ENTER_CRITICAL()
#define SOH_EXIT_CRITICAL()
#endif

#endif
