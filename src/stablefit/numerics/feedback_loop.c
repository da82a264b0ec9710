/* The twin of `feedback_loop.py`. */

#include "compiled.h"

KERNEL step_loop(MATRIX(polynomials), MATRIX(curve), VECTOR(arguments), VECTOR(forces)) {
    const integer order = polynomials_columns - 1, pieces = curve_columns;
    const double *b = polynomials, *a = b + order + 1;
    const double *ends = curve, *intercepts = ends + pieces, *slopes = intercepts + pieces;
    double state[order + 1];
    for (integer k = 0; k <= order; k++) state[k] = 0;
    integer piece = 0; /* The search starts from the last sample's piece. */
    for (integer t = 0; t < arguments_size; t++) {
        const double argument = arguments[t] - state[0];
        while (piece + 1 < pieces && argument > ends[piece]) piece++;
        while (piece > 0 && argument <= ends[piece - 1]) piece--;
        const double force = intercepts[piece] + slopes[piece] * argument;
        const double response = state[0] + b[0] * force;
        for (integer k = 1; k <= order; k++)
            state[k - 1] = state[k] + b[k] * force - a[k] * response;
        arguments[t] = argument, forces[t] = force;
    }
}
