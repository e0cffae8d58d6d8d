#include <assert.h>

#define CONFIG_MAIN_STACK_SIZE 2048
#define BUILD_ASSERT _Static_assert
#define MIN(a, b) ((a) < (b) ? (a) : (b))

struct k_mutex {
    int held;
};

#define k_mutex_init(mutex) ((mutex)->held = 0)
#define k_mutex_lock(mutex, timeout) assert((mutex)->held++ == 0)
#define k_mutex_unlock(mutex) assert((mutex)->held-- == 1)
