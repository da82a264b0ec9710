/* The twin of `householder.py`. */

#include "compiled.h"

enum { BLOCK_ROWS = 64, VECTORS = BLOCK_ROWS / LANES };

INLINE double dot(const lanes *a, const lanes *b) {
    lanes sums[4];
    for (int i = 0; i < 4; i++) sums[i] = a[i] * b[i];
    for (int i = 4; i < VECTORS; i++) sums[i % 4] += a[i] * b[i];
    const lanes sum = (sums[0] + sums[1]) + (sums[2] + sums[3]);
    return (sum[0] + sum[2]) + (sum[1] + sum[3]);
}

/* Replace R by the triangle of [R; block]. Each reflection clears one column of the block, and
   changes one row of R, whose sign is then turned to keep the diagonal positive. */
INLINE void merge_block(integer count, double *restrict triangle, lanes *restrict block) {
    for (integer j = 0; j < count; j++) {
        const lanes *column = block + j * VECTORS;
        double *row = triangle + j * count;
        const double squares = dot(column, column);
        if (squares < 1e-200) continue;
        const double norm = __builtin_sqrt(row[j] * row[j] + squares);
        const double head = row[j] + norm, scale = 1 / (norm * head);
        row[j] = norm;
        for (integer k = j + 1; k < count; k++) {
            lanes *other = block + k * VECTORS;
            const double weight = (head * row[k] + dot(column, other)) * scale;
            row[k] = weight * head - row[k];
            for (int i = 0; i < VECTORS; i++) other[i] -= weight * column[i];
        }
    }
}

KERNEL merge_rows(MATRIX(columns), MATRIX(more_columns), double ridge, MATRIX(triangle),
                  MATRIX(block)) {
    const integer count = triangle_rows, rows = columns_columns;
    for (integer first = 0; first < rows; first += BLOCK_ROWS) {
        for (integer j = 0; j < count; j++) {
            const double *source = j < columns_rows
                                       ? columns + j * rows + first
                                       : more_columns + (j - columns_rows) * rows + first;
            double *target = block + j * BLOCK_ROWS;
            if (first + BLOCK_ROWS <= rows)
                for (int i = 0; i < VECTORS; i++) ((lanes *)target)[i] = ((const lanes *)source)[i];
            else
                for (int i = 0; i < BLOCK_ROWS; i++) target[i] = first + i < rows ? source[i] : 0;
        }
        merge_block(count, triangle, (lanes *)block);
    }

    /* The ridge is a diagonal matrix below the table. The columns of R have the table's norms. */
    for (integer first = 0; first < count; first += BLOCK_ROWS) {
        for (integer i = 0; i < count * BLOCK_ROWS; i++) block[i] = 0;
        for (integer j = first; j < MIN(first + BLOCK_ROWS, count); j++) {
            double squares = 0;
            for (integer i = 0; i <= j; i++)
                squares += triangle[i * count + j] * triangle[i * count + j];
            block[j * BLOCK_ROWS + j - first] = ridge * __builtin_sqrt(squares) + 1e-30;
        }
        merge_block(count, triangle, (lanes *)block);
    }
}
