/* One handler for each command. It checks the whole request before it changes anything. */
#ifndef AGENT_COMMANDS_H
#define AGENT_COMMANDS_H

#include "agent_state.h"

typedef status_t handler_t(agent_t *agent, reader_t *request, writer_t *reply);

/* image_commands.c */
handler_t handle_describe, handle_begin, handle_program, handle_open, handle_self_test,
    handle_activate, handle_roll_back;

/* Opens the newest image in flash that this firmware can run, and drops any other and its cells. */
void open_active_image(agent_t *agent);

/* tensor_commands.c */
handler_t handle_write, handle_read, handle_invoke;

/* cell_commands.c */
handler_t handle_start_pack, handle_start_cell, handle_push, handle_flush, handle_save,
    handle_restore, handle_summarize, handle_slept;

/* series_commands.c */
handler_t handle_start_series, handle_push_series, handle_collect;

/* query_commands.c */
handler_t handle_query_cell, handle_query_pack, handle_time_read;

/* watch.c */
handler_t handle_time_loop;

#endif
