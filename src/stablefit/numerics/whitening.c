/* The twins of `whitening.py`, in its notation, with n states. d and c point to the terms of D and
   C after the leading 1. A state has one more entry and P one more row and column, which stay 0, so
   that a shift needs no special case at the end. P is symmetric, and only P[i][j ≥ i] is kept. */

#include "compiled.h"

/* Below this trace, P is taken to be 0, and is not updated until the next missing sample. */
static const double NEGLIGIBLE_ERROR = 1e-15;

/* P ← M P M' for the matrix M that shifts up and has −m as its first column. */
#define PROPAGATE(type, P, m)                                                                      \
    do {                                                                                           \
        type top[n + 1];                                                                           \
        for (integer j = 0; j <= n; j++) top[j] = P[0][j];                                         \
        for (integer i = 0; i < n; i++)                                                            \
            for (integer j = i; j < n; j++)                                                        \
                P[i][j] =                                                                          \
                    P[i + 1][j + 1] - m[i] * top[j + 1] - m[j] * (top[i + 1] - m[i] * top[0]);     \
    } while (0)

#define CLEAR(P, zero)                                                                             \
    for (integer i = 0; i <= n; i++)                                                               \
        for (integer j = i; j <= n; j++) P[i][j] = zero

/* P ← P − P[:, 1] P[1, :] / F, which is what a measurement tells of the present state. */
INLINE void condition(const integer n, double P[n + 1][n + 1], double inverse_F) {
    for (integer i = n - 1; i >= 1; i--)
        for (integer j = i; j < n; j++) P[i][j] -= P[0][i] * P[0][j] * inverse_F;
    for (integer j = 0; j < n; j++) P[0][j] *= inverse_F;
}

INLINE void add_noise(const integer n, double P[n + 1][n + 1], const double *d, const double *c) {
    for (integer i = 0; i < n; i++)
        for (integer j = i; j < n; j++) P[i][j] += (c[i] - d[i]) * (c[j] - d[j]);
}

INLINE int is_negligible(const integer n, double P[n + 1][n + 1]) {
    double trace = 0;
    for (integer i = 0; i < n; i++) trace += __builtin_fabs(P[i][i]);
    return trace < NEGLIGIBLE_ERROR;
}

INLINE void gains_loop(const integer n, const double *restrict polynomials, MASK(known),
                       double *restrict gains, double *restrict variances) {
    const double *d = polynomials + 1, *c = d + n + 1;
    double P[n + 1][n + 1];
    CLEAR(P, 0);
    for (integer t = 0; t < known_size; t++, gains += n + 1) {
        const int is_updated = known[t] && !is_negligible(n, P);
        const double F = is_updated ? 1 + P[0][0] : 1, inverse_F = 1 / F;
        const double scale = is_updated ? __builtin_sqrt(inverse_F) : 1;
        variances[t] = F;
        gains[0] = known[t] ? scale : 0;
        for (integer i = 0; i < n; i++)
            gains[i + 1] = scale * (P[0][i + 1] - d[i] * P[0][0] + (c[i] - d[i]));
        if (is_updated) {
            condition(n, P, inverse_F);
            PROPAGATE(double, P, c);
        } else if (!known[t]) {
            PROPAGATE(double, P, d);
            add_noise(n, P, d, c);
        }
    }
}

KERNEL kalman_gains(MATRIX(polynomials), MASK(known), MATRIX(gains), VECTOR(variances)) {
    FOR_ORDER(polynomials_columns - 1, gains_loop, polynomials, known, known_size, gains, variances)
}

INLINE void innovations_loop(const integer n, const double *restrict d,
                             const double *restrict gains, MATRIX(signals),
                             double *restrict innovations) {
    for (integer first = 0; first < signals_rows; first += LANES) {
        integer starts[LANES];
        lane_starts(starts, first, signals_rows, signals_columns);
        lanes x[n + 1];
        for (integer i = 0; i <= n; i++) x[i] = (lanes){0};
        for (integer t = 0; t < signals_columns; t++) {
            const double *gain = gains + t * (n + 1);
            const lanes predicted = x[0], error = GATHER(signals, starts, t) - predicted;
            for (integer i = 0; i < n; i++)
                x[i] = x[i + 1] - d[i] * predicted + (gain[0] * gain[i + 1]) * error;
            SCATTER(innovations, starts, t, gain[0] * error);
        }
    }
}

KERNEL kalman_innovations(VECTOR(poles), MATRIX(gains), MATRIX(signals), MATRIX(innovations)) {
    FOR_ORDER(poles_size - 1, innovations_loop, poles + 1, gains, signals, signals_rows,
              signals_columns, innovations)
}

/* dP ← d(M P M'), given the changes dm of M's first column and the P from before its own step. */
INLINE void propagate_change(const integer n, lanes dP[n + 1][n + 1], double P[n + 1][n + 1],
                             const double *m, const lanes *dm) {
    PROPAGATE(lanes, dP, m);
    for (integer i = 0; i < n; i++)
        for (integer j = i; j < n; j++)
            dP[i][j] -=
                dm[i] * (P[0][j + 1] - m[j] * P[0][0]) + dm[j] * (P[0][i + 1] - m[i] * P[0][0]);
}

/* The filter for one signal. A name that starts with d_ or is dP holds the derivatives of that
   quantity in four parameters, the rows of `changes` from `first` on. */
INLINE void derivatives_loop(const integer n, const double *restrict polynomials, MATRIX(changes),
                             integer first, MASK(known), const double *restrict noise,
                             double *restrict of_innovations, double *restrict of_determinant) {
    const double *d = polynomials + 1, *c = d + n + 1;
    integer change_starts[LANES], starts[LANES], places[LANES];
    lane_starts(change_starts, first, changes_rows, changes_columns);
    lane_starts(starts, first, changes_rows, known_size);
    lane_starts(places, first, changes_rows, 1);
    const lanes zero = {0};
    double x[n + 1], P[n + 1][n + 1];
    lanes d_d[n], d_c[n], d_x[n + 1], dP[n + 1][n + 1], d_determinant = zero;
    for (integer i = 0; i < n; i++) {
        d_d[i] = GATHER(changes, change_starts, i + 1);
        d_c[i] = GATHER(changes, change_starts, n + i + 2);
    }
    for (integer i = 0; i <= n; i++) x[i] = 0, d_x[i] = zero;
    CLEAR(P, 0);
    CLEAR(dP, zero);

    int is_steady = 1;
    for (integer t = 0; t < known_size; t++) {
        const double predicted = x[0], error = noise[t] - predicted;
        const lanes d_predicted = d_x[0];
        for (integer i = 0; i < n; i++) {
            x[i] = x[i + 1] - d[i] * predicted;
            d_x[i] = d_x[i + 1] - d_d[i] * predicted;
        }
        if (!known[t]) {
            for (integer i = 0; i < n; i++) d_x[i] -= d[i] * d_predicted;
            propagate_change(n, dP, P, d, d_d);
            for (integer i = 0; i < n; i++)
                for (integer j = i; j < n; j++)
                    dP[i][j] +=
                        (d_c[i] - d_d[i]) * (c[j] - d[j]) + (c[i] - d[i]) * (d_c[j] - d_d[j]);
            PROPAGATE(double, P, d);
            add_noise(n, P, d, c);
            SCATTER(of_innovations, starts, t, zero);
            is_steady = 0;
        } else if (is_steady) {
            for (integer i = 0; i < n; i++) {
                x[i] += (c[i] - d[i]) * error;
                d_x[i] = d_x[i] + (d_c[i] - d_d[i]) * error - c[i] * d_predicted;
            }
            SCATTER(of_innovations, starts, t, -d_predicted);
        } else {
            const double inverse_F = 1 / (1 + P[0][0]);
            const lanes d_log_F = dP[0][0] * inverse_F;
            for (integer i = 0; i < n; i++) {
                const double gain = (P[0][i + 1] - d[i] * P[0][0] + (c[i] - d[i])) * inverse_F;
                const lanes d_G =
                    dP[0][i + 1] - d[i] * dP[0][0] - d_d[i] * P[0][0] + (d_c[i] - d_d[i]);
                x[i] += gain * error;
                d_x[i] = d_x[i] + (d_G * inverse_F - gain * d_log_F) * error -
                         (d[i] + gain) * d_predicted;
            }
            const lanes d_innovation =
                -(d_predicted + 0.5 * error * d_log_F) * __builtin_sqrt(inverse_F);
            SCATTER(of_innovations, starts, t, d_innovation);
            d_determinant += d_log_F;

            /* The derivative of `condition`. */
            for (integer i = n - 1; i >= 1; i--)
                for (integer j = i; j < n; j++)
                    dP[i][j] -=
                        (dP[0][i] * P[0][j] + P[0][i] * (dP[0][j] - P[0][j] * d_log_F)) * inverse_F;
            for (integer j = 0; j < n; j++) dP[0][j] = (dP[0][j] - P[0][j] * d_log_F) * inverse_F;
            condition(n, P, inverse_F);
            propagate_change(n, dP, P, c, d_c);
            PROPAGATE(double, P, c);
            if ((is_steady = is_negligible(n, P))) {
                CLEAR(P, 0);
                CLEAR(dP, zero);
            }
        }
    }
    SCATTER(of_determinant, places, 0, d_determinant);
}

KERNEL kalman_derivatives(MATRIX(polynomials), MATRIX(changes), MASK(known), VECTOR(noise),
                          MATRIX(of_innovations), VECTOR(of_determinant)) {
    for (integer first = 0; first < changes_rows; first += LANES)
        FOR_ORDER(polynomials_columns - 1, derivatives_loop, polynomials, changes, changes_rows,
                  changes_columns, first, known, known_size, noise, of_innovations, of_determinant)
}

KERNEL kalman_smooth(VECTOR(poles), MATRIX(gains), VECTOR(noise), VECTOR(innovations)) {
    const integer n = poles_size - 1;
    const double *d = poles + 1;
    double x[n + 1], r[n];
    for (integer i = 0; i <= n; i++) x[i] = 0;
    for (integer t = 0; t < noise_size; t++) {
        const double *gain = gains + t * (n + 1), predicted = x[0];
        innovations[t] = gain[0] * (noise[t] - predicted);
        if (gain[0] == 0) noise[t] = predicted;
        for (integer i = 0; i < n; i++)
            x[i] = x[i + 1] - d[i] * predicted + gain[i + 1] * innovations[t];
    }
    for (integer i = 0; i < n; i++) r[i] = 0;
    for (integer t = noise_size - 1; t >= 0; t--) {
        const double *gain = gains + t * (n + 1);
        double explained = 0, first = 0;
        for (integer i = 0; i < n; i++) explained += gain[i + 1] * r[i], first -= d[i] * r[i];
        if (gain[0] == 0) noise[t] += explained;
        for (integer i = n - 1; i >= 1; i--) r[i] = r[i - 1];
        r[0] = first + gain[0] * (innovations[t] - explained);
    }
}
