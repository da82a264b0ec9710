/* The twin of `square_root_filter.py`. Unlike that, it lets E grow to twice its order before it
   makes it triangular again, since reflecting only the measured outputs' rows is far cheaper. */

#include "compiled.h"

/* A state is set to 0 below this, before it becomes subnormal, which is slow. */
static const double NEGLIGIBLE_STATE = 1e-150;

/* y += a x */
INLINE void add_multiple(double *restrict y, double a, const double *restrict x, integer count) {
    for (integer i = 0; i < count; i++) y[i] += a * x[i];
}

INLINE double inner_product(const double *x, const double *y, integer count) {
    lanes sums = {0};
    integer i = 0;
    for (; i + LANES <= count; i += LANES)
        sums += *(const lanes *)(x + i) * *(const lanes *)(y + i);
    double sum = (sums[0] + sums[2]) + (sums[1] + sums[3]);
    for (; i < count; i++) sum += x[i] * y[i];
    return sum;
}

/* Reflect `width` columns so that the first row becomes [its norm, 0, …], and likewise the rest. */
INLINE void reflect(double *top, integer rows, integer stride, integer width) {
    const double norm = __builtin_sqrt(inner_product(top, top, width));
    if (norm < NEGLIGIBLE_STATE) return;
    const double sign = top[0] < 0 ? -1 : 1;
    top[0] += sign * norm;
    const double scale = 1 / (sign * norm * top[0]);
    for (integer i = 1; i < rows; i++) {
        double *row = top + i * stride;
        add_multiple(row, -scale * inner_product(top, row, width), top, width);
        row[0] *= -sign;
    }
    top[0] = norm;
    for (integer j = 1; j < width; j++) top[j] = 0;
}

/* Add the first `rows` rows of the sparse system, times x (order, width), to `product`. */
INLINE void add_product(const integer *places, VECTOR(entries), integer rows, integer order,
                        const double *x, integer x_stride, integer width, double *product,
                        integer stride) {
    integer row = 0, row_start = 0;
    for (integer k = 0; k < entries_size && places[k] < rows * order; k++) {
        while (places[k] >= row_start + order) row++, row_start += order;
        add_multiple(product + row * stride, entries[k], x + (places[k] - row_start) * x_stride,
                     width);
    }
}

KERNEL filter_samples(INDICES(places), VECTOR(entries), MATRIX(noise), double negligible_share,
                      integer leaves_error, MATRIX(signals), MASK(missing), MATRIX(state),
                      MATRIX(error_root), INDICES(counters), MATRIX(work), MATRIX(array),
                      MATRIX(predictions), MATRIX(innovations)) {
    const integer order = state_rows, outputs = noise_columns, columns = state_columns;
    const integer height = outputs + order, room = error_root_columns;
    integer in_use = counters[0], quiet_rows = counters[1];

    for (integer first = 0; first < signals_rows; first += outputs) {
        /* `work` gets the predicted outputs, the next state, and the outputs at the horizon. */
        for (integer i = 0; i < work_rows * columns; i++) work[i] = 0;
        add_product(places, entries, entries_size, work_rows, order, state, columns, columns, work,
                    columns);
        for (integer i = 0; i < outputs * columns; i++)
            predictions[first * columns + i] = work[height * columns + i];

        integer count = 0;
        for (integer i = 0; i < outputs; i++) count += !missing[first + i];
        const int has_error = !leaves_error && (in_use || count < outputs);
        const integer width = outputs + in_use, stride = has_error ? array_columns : outputs;
        const double *gains = has_error ? array : noise;
        if (has_error) {
            for (integer i = 0; i < height; i++)
                for (integer j = 0; j < width; j++)
                    array[i * stride + j] = j < outputs ? noise[i * outputs + j] : 0;
            add_product(places, entries, entries_size, height, order, error_root, room, in_use,
                        array + outputs, stride);
        }

        /* Each measured output corrects the predictions of the later ones, and the state. */
        int is_quiet = count == outputs;
        for (integer i = 0, column = 0; i < outputs; i++) {
            if (missing[first + i]) continue;
            if (has_error) reflect(array + i * stride + column, height - i, stride, width - column);
            const double deviation = gains[i * stride + column], scale = 1 / deviation;
            is_quiet &= deviation <= noise[i * outputs + i] * (1 + negligible_share);
            double *innovation = innovations + (first + i) * columns;
            for (integer j = 0; j < columns; j++)
                innovation[j] =
                    scale * (signals[(first + i) * columns + j] - work[i * columns + j]);
            for (integer k = i + 1; k < height; k++)
                add_multiple(work + k * columns, gains[k * stride + column], innovation, columns);
            column++;
        }
        for (integer i = 0; i < order * columns; i++) {
            const double value = work[outputs * columns + i];
            state[i] = __builtin_fabs(value) < NEGLIGIBLE_STATE ? 0 : value;
        }
        if (!has_error) continue;

        double *root = array + outputs * stride + count;
        quiet_rows = is_quiet ? quiet_rows + 1 : 0;
        in_use = quiet_rows >= order ? 0 : width - count;
        if (in_use > room) {
            for (integer i = 0; i < order; i++)
                reflect(root + i * stride + i, order - i, stride, in_use - i);
            in_use = order;
        }
        for (integer i = 0; i < order; i++)
            for (integer j = 0; j < in_use; j++) error_root[i * room + j] = root[i * stride + j];
    }
    counters[0] = in_use, counters[1] = quiet_rows;
}
