/* The twin of `roots.py`. */

#include "compiled.h"

/* Four polynomials at a time. `coefficients` is working space. */
KERNEL step_down(MATRIX(f), VECTOR(scale), VECTOR(smallest), MATRIX(coefficients)) {
    lanes *a = (lanes *)coefficients;
    for (integer first = 0; first < f_rows; first += LANES) {
        integer starts[LANES], places[LANES];
        lane_starts(starts, first, f_rows, f_columns);
        lane_starts(places, first, f_rows, 1);
        for (integer k = 0; k < f_columns; k++) a[k] = GATHER(f, starts, k) * scale[k];
        lanes least = {1, 1, 1, 1};
        for (integer degree = f_columns - 1; degree >= 0; degree--) {
            const lanes reflection = a[degree], margin = 1 - reflection * reflection;
            const lanes inverse = 1 / margin;
            for (integer low = 0, high = degree - 1; low <= high; low++, high--) {
                const lanes at_low = a[low], at_high = a[high];
                a[low] = (at_low + at_high * reflection) * inverse;
                a[high] = (at_high + at_low * reflection) * inverse;
            }
            for (int lane = 0; lane < LANES; lane++) /* A NaN is kept. */
                if (margin[lane] < least[lane] || margin[lane] != margin[lane])
                    least[lane] = margin[lane];
        }
        SCATTER(smallest, places, 0, least);
    }
}
