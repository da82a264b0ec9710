/* The twin of `recursion.py`. */

#include "compiled.h"

enum { SAMPLES_BETWEEN_CHECKS = 64 };
static const double NEGLIGIBLE = 1e-150;

/* Four recursions at a time. `recent` holds their past values, and then a chunk of new ones. Each
   sum starts with its oldest term, so that it need not wait for the sample before. */
KERNEL feed_back(MATRIX(oldest_first), MATRIX(drives), integer outputs, integer columns,
                 MATRIX(workspace)) {
    const integer past = oldest_first_columns / outputs, recursions = drives_rows * columns;
    lanes *taps = (lanes *)workspace, *recent = taps + oldest_first_columns;
    for (integer first = 0; first < recursions; first += LANES) {
        const integer samples = drives_columns / (outputs * columns);
        integer tap_starts[LANES], starts[LANES];
        for (int lane = 0; lane < LANES; lane++) {
            const integer recursion = MIN(first + lane, recursions - 1);
            tap_starts[lane] = recursion / columns * oldest_first_columns;
            starts[lane] = recursion / columns * drives_columns + recursion % columns;
        }
        for (integer k = 0; k < oldest_first_columns; k++)
            taps[k] = GATHER(oldest_first, tap_starts, k);
        for (integer k = 0; k < past; k++) recent[k] = (lanes){0};
        for (integer start = 0; start < samples; start += SAMPLES_BETWEEN_CHECKS) {
            const integer count = MIN(SAMPLES_BETWEEN_CHECKS, samples - start);
            for (integer t = 0; t < count; t++)
                for (integer output = 0; output < outputs; output++) {
                    const integer place = ((start + t) * outputs + output) * columns;
                    const lanes *tap = taps + output * past, *value = recent + t * outputs;
                    lanes y = GATHER(drives, starts, place), odd_terms = {0};
                    integer k = 0;
                    for (; k + 2 < past; k += 2) {
                        y += tap[k] * value[k];
                        odd_terms += tap[k + 1] * value[k + 1];
                    }
                    for (y += odd_terms; k < past; k++) y += tap[k] * value[k];
                    recent[past + t * outputs + output] = y;
                    SCATTER(drives, starts, place, y);
                }
            double *values = (double *)recent;
            for (integer i = 0; i < past * LANES; i++) {
                const double value = values[count * outputs * LANES + i];
                values[i] = __builtin_fabs(value) < NEGLIGIBLE ? 0 : value;
            }
        }
    }
}
