#define ZEPHYR_VERSION(a, b, c) ((a) * 65536 + (b) * 256 + (c))
#define ZEPHYR_VERSION_CODE ZEPHYR_VERSION(4, 5, 0)
