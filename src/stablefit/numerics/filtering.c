/* The twin of `filtering.py`. */

#include "compiled.h"

/* Four rows at a time, in transposed direct form II. */
INLINE void filter_in_lanes(const integer order, const double *polynomials, MATRIX(signals),
                            double *restrict result) {
    double b[order + 1], a[order + 1];
    for (integer k = 0; k <= order; k++) {
        b[k] = polynomials[k] / polynomials[order + 1];
        a[k] = polynomials[order + 1 + k] / polynomials[order + 1];
    }
    for (integer first = 0; first < signals_rows; first += LANES) {
        integer starts[LANES];
        lane_starts(starts, first, signals_rows, signals_columns);
        lanes state[order];
        for (integer k = 0; k < order; k++) state[k] = (lanes){0};
        for (integer t = 0; t < signals_columns; t++) {
            const lanes x = GATHER(signals, starts, t), y = state[0] + b[0] * x;
            for (integer k = 1; k < order; k++) state[k - 1] = state[k] + b[k] * x - a[k] * y;
            state[order - 1] = b[order] * x - a[order] * y;
            SCATTER(result, starts, t, y);
        }
    }
}

KERNEL filter_rows(MATRIX(polynomials), MATRIX(signals), MATRIX(result)) {
    FOR_ORDER(polynomials_columns - 1, filter_in_lanes, polynomials, signals, signals_rows,
              signals_columns, result)
}
