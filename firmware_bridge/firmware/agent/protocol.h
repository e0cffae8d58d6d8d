/* The numbers of docs/protocol.md. firmware_bridge/wire/protocol.py holds the host's copy. */
#ifndef AGENT_PROTOCOL_H
#define AGENT_PROTOCOL_H

#define PROTOCOL_VERSION 1u

#define HEADER_BYTES 7u
#define MAX_PAYLOAD_BYTES 240u
#define REPLY_FLAG 0x80u

/* Stands for the address of a crash, which an overflow loses. */
#define CRASH_STACK_OVERFLOW 0xFFFFFFFFu

typedef enum {
    COMMAND_HELLO = 1,
    COMMAND_RESET = 2,
    COMMAND_DESCRIBE = 3,
    COMMAND_BEGIN = 4,
    COMMAND_PROGRAM = 5,
    COMMAND_OPEN = 6,
    COMMAND_SELF_TEST = 7,
    COMMAND_ACTIVATE = 8,
    COMMAND_ROLL_BACK = 9,
    COMMAND_WRITE = 10,
    COMMAND_READ = 11,
    COMMAND_INVOKE = 12,
    COMMAND_START_PACK = 13,
    COMMAND_START_CELL = 14,
    COMMAND_PUSH = 15,
    COMMAND_FLUSH = 16,
    COMMAND_SAVE = 17,
    COMMAND_RESTORE = 18,
    COMMAND_SUMMARIZE = 19,
    COMMAND_TIME_LOOP = 20,
    COMMAND_START_SERIES = 21,
    COMMAND_PUSH_SERIES = 22,
    COMMAND_COLLECT = 23,
    COMMAND_SLEPT = 24,
    COMMAND_QUERY_CELL = 25,
    COMMAND_QUERY_PACK = 26,
    COMMAND_TIME_READ = 27
} command_t;

#define LAST_COMMAND COMMAND_TIME_READ

/* A status below 64 is the library's soh_result_t. */
typedef enum {
    STATUS_OK = 0,
    STATUS_GARBLED = 64,
    STATUS_NO_SESSION = 65,
    STATUS_UNKNOWN_COMMAND = 66,
    STATUS_BAD_REQUEST = 67,
    STATUS_NO_IMAGE = 68,
    STATUS_NO_FLASH_SPACE = 69,
    STATUS_NO_RAM = 70,
    STATUS_FLASH_FAILED = 71
} status_t;

typedef enum {
    REGION_INPUT = 0,
    REGION_OUTPUT = 1,
    REGION_TRANSFER = 2
} region_t;

/* What the board records while it estimates or invokes. */
typedef enum {
    WATCH_DIGESTS = 0,
    WATCH_COST = 1,
    WATCH_TRACE = 2
} watch_t;

#endif
