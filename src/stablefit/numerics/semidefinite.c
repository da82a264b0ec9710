/* The twin of the loop in `semidefinite.py`. */

#include "compiled.h"

#define INDEX_MATRIX(name) const integer *restrict name, integer name##_rows, integer name##_columns

INLINE void add_traces(const integer entries, const integer *rows, const integer *columns,
                       const double *weights, integer unknowns, const double *W, integer size,
                       double *restrict H) {
    for (integer i = 0; i < unknowns; i++)
        for (integer a = i * entries; a < (i + 1) * entries; a++) {
            if (weights[a] == 0) continue;
            const double *first = W + rows[a] * size, *second = W + columns[a] * size;
            for (integer j = i; j < unknowns; j++) {
                double sum = 0;
                for (integer b = j * entries; b < (j + 1) * entries; b++)
                    sum += weights[b] * (first[rows[b]] * second[columns[b]] +
                                         second[rows[b]] * first[columns[b]]);
                H[i * unknowns + j] += weights[a] * sum;
            }
        }
}

KERNEL add_sparse_traces(INDEX_MATRIX(rows), INDEX_MATRIX(columns), MATRIX(weights), MATRIX(W),
                         MATRIX(H)) {
    FOR_ORDER(weights_columns, add_traces, rows, columns, weights, H_rows, W, W_rows, H)
}
