/* The twin of `toeplitz_prior.py`. */

#include "compiled.h"

enum { BLOCK_COLUMNS = 16, VECTORS = BLOCK_COLUMNS / LANES };

/* Durbin's recursion. It leaves the whitening polynomial of the highest degree, and the variance
   of the prediction error at each degree. Returns whether all of those are positive. */
INLINE int durbin(integer order, const double *first_row, double *polynomial, double *variances) {
    polynomial[0] = 1;
    variances[0] = first_row[0];
    for (integer degree = 1; degree < order; degree++) {
        double correlation = 0;
        for (integer k = 0; k < degree; k++) correlation += polynomial[k] * first_row[degree - k];
        const double reflection = -correlation / variances[degree - 1];
        polynomial[degree] = 0;
        for (integer low = 0, high = degree; low <= high; low++, high--) {
            const double first = polynomial[low], last = polynomial[high];
            polynomial[low] = first + reflection * last;
            polynomial[high] = last + reflection * first;
        }
        variances[degree] = variances[degree - 1] * (1 - reflection) * (1 + reflection);
        if (!(variances[degree] > 0)) return 0;
    }
    return variances[0] > 0;
}

/* Add the upper triangle of the inverse of C to each diagonal block, by Trench's formula. */
INLINE void add_precision(integer order, const double *polynomial, double variance, integer blocks,
                          double *matrix, integer stride) {
    const double precision = 1 / variance;
    for (integer diagonal = 0; diagonal < order; diagonal++) {
        double sum = 0;
        for (integer i = 0, j = diagonal; j < order; i++, j++) {
            sum += polynomial[i] * polynomial[j];
            if (i > 0) sum -= polynomial[order - i] * polynomial[order - j];
            for (integer first = 0; first < blocks * order; first += order)
                matrix[(first + i) * stride + first + j] += sum * precision;
        }
    }
}

/* Replace an upper triangle by its Cholesky factor, a row at a time, and keep the pivots. Each row
   is followed by BLOCK_COLUMNS zeros. Returns whether all the pivots are positive. */
INLINE int factorise(integer size, double *matrix, integer stride, double *pivots) {
    for (integer j = 0; j < size; j++) {
        double *row = matrix + j * stride;
        for (integer first = j; first < size; first += BLOCK_COLUMNS) {
            lanes sums[VECTORS];
            for (int i = 0; i < VECTORS; i++) sums[i] = ((lanes *)(row + first))[i];
            for (const double *above = matrix; above < row; above += stride)
                for (int i = 0; i < VECTORS; i++)
                    sums[i] -= above[j] * ((const lanes *)(above + first))[i];
            for (int i = 0; i < VECTORS; i++) ((lanes *)(row + first))[i] = sums[i];
        }
        pivots[j] = row[j];
        if (!(row[j] > 0)) return 0;
        const double scale = 1 / __builtin_sqrt(row[j]);
        for (integer k = j; k < size; k++) row[k] *= scale;
    }
    return 1;
}

KERNEL determinant_and_misfit(MATRIX(gram), VECTOR(first_row), VECTOR(scales), MATRIX(workspace),
                              VECTOR(result)) {
    const integer n = scales_size, order = first_row_size, stride = workspace_columns;
    double *polynomial = workspace + (n + 1) * stride, *variances = polynomial + stride;
    double *pivots = variances + stride;
    result[3] = __builtin_inf();
    if (!durbin(order, first_row, polynomial, variances)) return;

    for (integer i = 0; i <= n; i++) {
        const double scale = i < n ? scales[i] : 1, *source = gram + i * gram_columns;
        double *row = workspace + i * stride;
        for (integer j = i; j < n; j++) row[j] = source[j] * (scale * scales[j]);
        row[n] = source[n] * scale;
        for (integer j = n + 1; j < stride; j++) row[j] = 0;
    }
    add_precision(order, polynomial, variances[order - 1], n / order, workspace, stride);
    double trace = 0;
    for (integer i = 0; i <= n; i++) trace += workspace[i * stride + i];

    if (!factorise(n + 1, workspace, stride, pivots)) return;
    double mantissa = 1, exponent = 0;
    for (integer first = 0; first < n; first += order)
        for (integer k = 0; k < order; k++) {
            mantissa *= pivots[first + k] * variances[k];
            if (mantissa >= 0x1p64) {
                mantissa *= 0x1p-64;
                exponent += 64;
            } else if (mantissa < 1 && exponent > 0) {
                mantissa *= 0x1p64;
                exponent -= 64;
            }
        }
    result[0] = mantissa;
    result[1] = exponent;
    result[2] = pivots[n];
    result[3] = trace;
}
