/* The twin of `scalar_recursion.py`. */

#include "compiled.h"

enum { SAMPLES_BETWEEN_CHECKS = 64 };
static const double NEGLIGIBLE = 1e-150;

/* Four recursions at a time. `recent` holds their last `order` values, and then a chunk of new
   ones. Each sum starts with its oldest term, so that it need not wait for the sample before. */
KERNEL feed_back(MATRIX(f), MATRIX(drives), integer columns, MATRIX(workspace)) {
    const integer order = f_columns, recursions = f_rows * columns;
    lanes *oldest_first = (lanes *)workspace, *recent = oldest_first + order;
    for (integer first = 0; first < recursions; first += LANES) {
        const integer samples = drives_columns / columns;
        integer f_starts[LANES], starts[LANES];
        for (int lane = 0; lane < LANES; lane++) {
            const integer recursion = MIN(first + lane, recursions - 1);
            f_starts[lane] = recursion / columns * order;
            starts[lane] = recursion / columns * drives_columns + recursion % columns;
        }
        for (integer k = 0; k < order; k++) {
            oldest_first[k] = GATHER(f, f_starts, order - 1 - k);
            recent[k] = (lanes){0};
        }
        for (integer start = 0; start < samples; start += SAMPLES_BETWEEN_CHECKS) {
            const integer count = MIN(SAMPLES_BETWEEN_CHECKS, samples - start);
            for (integer t = 0; t < count; t++) {
                lanes y = GATHER(drives, starts, (start + t) * columns), odd_terms = {0};
                integer k = 0;
                for (; k + 2 < order; k += 2) {
                    y += oldest_first[k] * recent[t + k];
                    odd_terms += oldest_first[k + 1] * recent[t + k + 1];
                }
                for (y += odd_terms; k < order; k++) y += oldest_first[k] * recent[t + k];
                recent[t + order] = y;
                SCATTER(drives, starts, (start + t) * columns, y);
            }
            double *past = (double *)recent;
            for (integer i = 0; i < order * LANES; i++) {
                const double value = past[count * LANES + i];
                past[i] = __builtin_fabs(value) < NEGLIGIBLE ? 0 : value;
            }
        }
    }
}
