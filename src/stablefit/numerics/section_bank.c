/* The twins of `section_bank.py`. */

#include "compiled.h"

/* `UNDERFLOW_GUARD` of `sections.py`. */
static const double UNDERFLOW_GUARD = 1e-100;

/* A row of the bank. */
typedef struct {
    double parameters, radius, a1, a2;
} Section;

/* A section's polynomial with a gain of 1 in p[0], and its derivatives in p[1] and p[2]. */
SUBROUTINE unit_gain(Section section, double p[3][3]) {
    const double r = section.radius, a1 = section.a1, a2 = section.a2, half = a1 / 2;
    const double raw[3][3][3] = {
        {{1, -r}},
        {{0.5 + a1, (0.5 - a1) * r}, {a1, -a1 * r}},
        {{0.25 + half + a2, (0.5 - 2 * a2) * r, (0.25 - half + a2) * (r * r)},
         {half, 0, -half * (r * r)},
         {a2, -2 * a2 * r, a2 * (r * r)}},
    };
    const double (*q)[3] = raw[(int)section.parameters], gain = q[0][0] + q[0][1] + q[0][2];
    for (int k = 0; k < 3; k++) p[0][k] = q[0][k] / gain;
    for (int i = 1; i < 3; i++)
        for (int k = 0; k < 3; k++)
            p[i][k] = (q[i][k] - (q[i][0] + q[i][1] + q[i][2]) * p[0][k]) / gain;
}

/* x ← (1 − z⁻¹) x */
SUBROUTINE difference(double *x, integer samples) {
    for (integer t = samples - 1; t > 0; t--) x[t] -= x[t - 1];
}

/* `result` may be `x` itself. */
SUBROUTINE delay_signal(const double *x, double delay, integer samples, double *result) {
    const integer lag = MIN((integer)delay, samples);
    const double fraction = delay - (integer)delay;
    for (integer t = samples - 1; t > lag; t--)
        result[t] = x[t - lag] + fraction * (x[t - lag - 1] - x[t - lag]);
    if (lag < samples) result[lag] = x[0] - fraction * x[0];
    for (integer t = 0; t < lag; t++) result[t] = 0;
}

SUBROUTINE scale_to_peak(double *x, integer samples) {
    double peaks[2 * LANES] = {0}, peak = 0;
    integer t = 0;
    for (; t + 2 * LANES <= samples; t += 2 * LANES)
        for (int i = 0; i < 2 * LANES; i++) peaks[i] = MAX(__builtin_fabs(x[t + i]), peaks[i]);
    for (; t < samples; t++) peak = MAX(__builtin_fabs(x[t]), peak);
    for (int i = 0; i < 2 * LANES; i++) peak = MAX(peaks[i], peak);
    const double scale = 1 / peak;
    for (t = 0; t < samples; t++) x[t] *= scale;
}

/* The input, a step down and an impulse pass all the sections together, each in a lane. */
INLINE void cascade(const integer count, const Section *bank, VECTOR(u), double *restrict responses,
                    MATRIX(free)) {
    double gain[count + 1], a1[count + 1], a2[count + 1];
    lanes last[count + 1], before_last[count + 1];
    integer free_start[count + 1], row = 0;
    const integer skipped = u_size - free_columns;
    for (integer k = 0; k < count; k++) {
        double p[3][3];
        unit_gain(bank[k], p);
        gain[k] = 1 / p[0][0], a1[k] = p[0][1] / p[0][0], a2[k] = p[0][2] / p[0][0];
        last[k] = before_last[k] = (lanes){0};
        free_start[k] = row * free_columns - skipped;
        row += bank[k].parameters == 2 ? 2 : 1;
    }
    for (integer t = 0; t < u_size; t++) {
        lanes x = {u[t], -1, t < skipped ? 0 : t == skipped ? 1 : UNDERFLOW_GUARD};
        for (integer k = 0; k < count; k++) {
            x = gain[k] * x - a2[k] * before_last[k] - a1[k] * last[k];
            before_last[k] = last[k], last[k] = x;
            if (free_rows && t >= skipped) free[free_start[k] + t] = x[2];
        }
        responses[t] = x[0], responses[u_size + t] = x[1];
    }
    for (integer k = 0; k < count && free_rows; k++) {
        double *response = free + free_start[k] + skipped, *change = response + free_columns;
        scale_to_peak(response, free_columns);
        if (bank[k].parameters < 2) continue;
        change[0] = response[0];
        for (integer t = 1; t < free_columns; t++) change[t] = response[t] - response[t - 1];
        scale_to_peak(change, free_columns);
    }
}

SUBROUTINE fill_terms(const double *response, integer samples, double delay, double before,
                      double *signal, MATRIX(regressors)) {
    const integer skipped = samples - regressors_columns;
    for (integer term = 0; term < regressors_rows; term++) {
        if (term)
            difference(signal, samples);
        else
            delay_signal(response, delay, samples, signal);
        for (integer t = 0; t < regressors_columns; t++)
            regressors[term * regressors_columns + t] = signal[skipped + t] + (term ? 0 : before);
    }
}

KERNEL path_regressors(MATRIX(bank), VECTOR(u), double u_before, double delay, MATRIX(responses),
                       MATRIX(forced), MATRIX(from_level), MATRIX(free)) {
    FOR_ORDER(bank_rows, cascade, (const Section *)bank, u, u_size, responses, free, free_rows,
              free_columns)
    double *scratch = responses + 2 * u_size;
    fill_terms(responses, u_size, delay, u_before, scratch, forced, forced_rows, forced_columns);
    fill_terms(responses + u_size, u_size, delay, 1, scratch, from_level, from_level_rows,
               from_level_columns);
}

/* A bank of second-order sections −∂a / a with one input. Each lane has one parameter. */
SUBROUTINE sensitivities_in_lanes(const Section *bank, VECTOR(signal), MATRIX(sensitivities)) {
    const integer skipped = signal_size - sensitivities_columns;
    for (integer first = 0; first < sensitivities_rows; first += LANES) {
        lanes b0, b1, b2, a1, a2, near = {0}, far = {0};
        integer starts[LANES];
        lane_starts(starts, first, sensitivities_rows, sensitivities_columns);
        for (int lane = 0; lane < LANES; lane++) {
            const Section *section = bank;
            integer parameter = MIN(first + lane, sensitivities_rows - 1);
            while (parameter >= section->parameters) parameter -= (integer)section++->parameters;
            double p[3][3];
            unit_gain(*section, p);
            const double *change = p[parameter + 1], lead = p[0][0];
            b0[lane] = -change[0] / lead, b1[lane] = -change[1] / lead,
            b2[lane] = -change[2] / lead;
            a1[lane] = p[0][1] / lead, a2[lane] = p[0][2] / lead;
        }
        for (integer t = 0; t < signal_size; t++) {
            const lanes y = near + b0 * signal[t];
            near = far + b1 * signal[t] - a1 * y;
            far = b2 * signal[t] - a2 * y;
            if (t >= skipped) SCATTER(sensitivities, starts, t - skipped, y);
        }
    }
}

KERNEL section_sensitivities(MATRIX(bank), VECTOR(signal), MATRIX(sensitivities)) {
    sensitivities_in_lanes((const Section *)bank, signal, signal_size, sensitivities,
                           sensitivities_rows, sensitivities_columns);
}

KERNEL path_sensitivities(MATRIX(bank), double delay, MATRIX(responses), VECTOR(numerator),
                          VECTOR(initial), MATRIX(free), MATRIX(sensitivities)) {
    const Section *sections = (const Section *)bank;
    const integer samples = responses_columns, rows = sensitivities_columns,
                  skipped = samples - rows;
    double *signal = responses + 2 * samples;
    integer count = 0;
    for (integer k = 0; k < bank_rows; k++) count += (integer)sections[k].parameters;

    for (integer t = 0; t < samples; t++) signal[t] = 0;
    for (integer term = numerator_size - 1; term >= 0; term--) {
        const double of_input = numerator[term];
        const double of_level = !free_rows && term < initial_size ? initial[term] : 0;
        if (term < numerator_size - 1) difference(signal, samples);
        for (integer t = 0; t < samples; t++)
            signal[t] += of_input * responses[t] + of_level * responses[samples + t];
    }
    if (sensitivities_rows > count) {
        double *of_delay = sensitivities + count * rows;
        const integer lag = (integer)delay - skipped;
        for (integer t = 0; t < MIN(lag + 1, rows); t++) of_delay[t] = t == lag ? -signal[0] : 0;
        for (integer t = MAX(lag + 1, 0); t < rows; t++)
            of_delay[t] = signal[t - lag - 1] - signal[t - lag];
    }
    delay_signal(signal, delay, samples, signal);
    for (integer k = 0; k < free_rows; k++)
        for (integer t = 0; t < rows; t++) signal[skipped + t] += initial[k] * free[k * rows + t];
    sensitivities_in_lanes(sections, signal, samples, sensitivities, count, rows);
}
