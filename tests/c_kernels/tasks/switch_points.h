/* Comes before each source file, and lets the tasks switch at every access that they share. That
 * they share no others is what ThreadSanitizer shows. */
void may_switch(void);

#define __atomic_load_n(place, order) (may_switch(), __atomic_load_n(place, order))
#define __atomic_store_n(place, value, order) (may_switch(), __atomic_store_n(place, value, order))
