/* What the fuzz targets and the C tests share. */
#ifndef FUZZ_SUPPORT_H
#define FUZZ_SUPPORT_H

#include "soh.h"

#define REQUIRE(condition) ((condition) ? (void)0 : fail(#condition, __FILE__, __LINE__))

#define MAX_SEED_IMAGES 8u

typedef struct {
    uint8_t *bytes;
    size_t count;
} blob_t;

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

void fail(const char *condition, const char *file, int line);

/* Of exactly that size, so that the address sanitizer sees one byte too many. */
uint8_t *allocate(size_t count);

blob_t read_file(const char *path);

/* The files that FUZZ_IMAGES lists, separated by colons. They are read once. */
size_t seed_images(const blob_t **images);
/* The same, opened. */
size_t seed_models(const soh_model_t **models);

void put_u32(uint8_t *bytes, uint32_t value);

/* Writes its length and CRC into the header. */
void seal_image(uint8_t *image, size_t size);

/* Takes a cell through charges and discharges, and estimates whenever it is ready. */
void run_cycles(soh_cell_t *cell, const soh_model_t *model, uint32_t cycles);

#endif
