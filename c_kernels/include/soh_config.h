/* Which parts of the library are linked. `edgesoh export` sets to 0 those that its model does not
 * use. An image that needs one of them is refused, and soh_missing_part names it. */
#ifndef SOH_CONFIG_H
#define SOH_CONFIG_H

/* The dot product is unrolled for rows of up to so many weights. Longer ones only take longer. */
#define SOH_LONGEST_ROW 256

/* A network's kernels. */
#define SOH_WITH_COPY 1
#define SOH_WITH_LOOKUP 1
#define SOH_WITH_ADD 1
#define SOH_WITH_MULTIPLY 1
#define SOH_WITH_SQUARED_DIFFERENCE 1
#define SOH_WITH_SUM 1
#define SOH_WITH_SOFTMAX 1
#define SOH_WITH_PACK_MATRIX 1
#define SOH_WITH_DENSE 1
#define SOH_WITH_LSTM 1
#define SOH_WITH_WEIGHTED_SUM 1
#define SOH_WITH_MAXIMUM 1

/* The cycle estimator's front ends. */
#define SOH_WITH_EDVCS 1
#define SOH_WITH_SLICE 1
#define SOH_WITH_LANDMARKS 1

/* Older images. */
#define SOH_WITH_IMAGE_VERSION_1 1

/* Estimators. */
#define SOH_WITH_CYCLE 1
#define SOH_WITH_GAUGE 1

/* The gauge's reading of charge, energy, time and limits. Every image opens without it. */
#define SOH_WITH_READING 1

/* The gauge's history and its forecast of the life left. */
#define SOH_WITH_LIFE 1

#endif
