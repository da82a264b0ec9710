/* The twin of `ridge.py`. */

#include "compiled.h"

enum { BLOCK_COLUMNS = 16, VECTORS = BLOCK_COLUMNS / LANES };

/* Each reflection clears column j of the rows below the triangle, and changes its row j. Those
   rows start as the identity, so only the first j + 1 of them take part. In the workspace every
   row is followed by zeros, which lets the last block of columns overhang. */
KERNEL merge_identity(MATRIX(triangle), MATRIX(workspace)) {
    const integer size = triangle_rows, stride = workspace_columns;
    double *row = workspace + (size - 1) * stride, *column = row + stride;
    for (integer j = 0; j < size; j++) {
        const integer count = MIN(j + 1, size - 1);
        if (j < size - 1) workspace[j * stride + j] = 1;
        double squares = 0;
        for (integer i = 0; i < count; i++) {
            column[i] = workspace[i * stride + j];
            squares += column[i] * column[i];
        }
        if (squares == 0) continue;
        for (integer k = j; k < size; k++) row[k] = triangle[j * size + k];
        const double norm = __builtin_copysign(__builtin_sqrt(row[j] * row[j] + squares), row[j]);
        const double head = row[j] + norm, scale = 1 / (norm * head);
        row[j] = -norm;
        for (integer first = j + 1; first < size; first += BLOCK_COLUMNS) {
            lanes weights[VECTORS], *part = (lanes *)(row + first);
            for (int v = 0; v < VECTORS; v++) weights[v] = head * part[v];
            for (integer i = 0; i < count; i++)
                for (int v = 0; v < VECTORS; v++)
                    weights[v] += column[i] * ((lanes *)(workspace + i * stride + first))[v];
            for (int v = 0; v < VECTORS; v++) {
                weights[v] *= scale;
                part[v] -= head * weights[v];
            }
            for (integer i = 0; i < count; i++) {
                const double entry = column[i];
                for (int v = 0; v < VECTORS; v++)
                    ((lanes *)(workspace + i * stride + first))[v] -= entry * weights[v];
            }
        }
        for (integer k = j; k < size; k++) triangle[j * size + k] = row[k];
    }
}
