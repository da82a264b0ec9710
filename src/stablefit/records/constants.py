"""The statistical constants of this package, each with its unit and reason."""

# Checks of channels and frequency tables

#: 1 − |correlation| below which a channel is a copy. It then differs by 1e-5 of its spread.
DUPLICATE_TOLERANCE = 1e-10
#: Rows. Over fewer, two channels can be proportional by chance.
MIN_ROWS_FOR_DUPLICATE = 10
#: Distinct frequencies above 0 that each response needs, so that a fit has data to spare.
MIN_FREQUENCIES = 4
#: Coherence is capped at this, since exactly 1 would claim a point with no error.
MAX_COHERENCE = 0.9999

# All tests for damage

#: Samples. A shorter run of equal values is chance, and neither a frozen nor a clipped sensor.
MIN_RUN_LENGTH = 8
#: Samples. A shorter channel does not show what is normal for it, and is not examined.
MIN_SAMPLES_TO_EXAMINE = 3 * MIN_RUN_LENGTH
#: Share of samples that equal their predecessor. Above it, a sensor is coarsely quantised.
COARSE_REPEAT_SHARE = 0.3
#: Share of successive changes that reverse direction. Above it, a signal is noisy, not smooth.
NOISY_REVERSAL_SHARE = 0.2

# Sentinels: numbers that a logger writes for "no value"

#: Ranges of the other values. A repeated extreme value that lies further away is a sentinel.
SENTINEL_DISTANCE = 5.0
#: The quantiles whose distance a known code must keep from the other values. They are central, so
#: that one sentinel cannot hide another.
SENTINEL_CODE_QUANTILES = (0.1, 0.9)
#: Share of the samples that must remain, to show the range from which a sentinel stands out.
SENTINEL_MIN_VALID_SHARE = 0.25
#: Distinct values. A signal that holds so few may be a switch, whose extreme level is real.
MAX_SWITCH_LEVELS = 10
#: Rows before an input's first code that are included in the test of the outputs' response to it.
ROWS_BEFORE_CODE = 1000

# A slow sensor whose readings are repeated on a faster grid

#: Changes of value. More than so many are needed before their common period is no coincidence.
REPEAT_MIN_CHANGES = 20
#: Share of the supposed readings that must differ from the last. A noise-free plant that follows a
#: held input changes on the same rows, but less often.
REPEAT_MIN_CHANGED_SHARE = 0.9
#: Distinct values. With fewer, the signal may be a switch that a clock drives.
REPEAT_MIN_LEVELS = 20

# Clipping

#: One in so many samples must lie at the limit, since a long record repeats its extreme by chance.
CLIP_ONE_IN = 200
#: Share of the samples at the limit above which it is the signal's resting level.
CLIP_MAX_SHARE = 0.9
#: Distinct values away from the limit. More than so many are needed to show a distribution.
CLIP_MIN_LEVELS = 20
#: The limit must occur so many times more often than each of the so many values nearest to it.
CLIP_PILE_UP_RATIO, CLIP_NEAREST_LEVELS = 5, 5
#: A limit of 0 is a standstill, unless noise keeps crossing it. That takes at least this number and
#: this share of brief visits, which are those of fewer than so many samples.
CLIP_MIN_BRIEF_VISITS, CLIP_MIN_BRIEF_SHARE, CLIP_BRIEF_SAMPLES = 3, 0.25, 3

# A frozen sensor

#: Samples before a run that show the sensor's normal behaviour. If fewer than the minimum precede
#: the run, those after it are used.
FROZEN_CONTEXT, FROZEN_MIN_CONTEXT = 30, 10
#: The expected number of such runs in a healthy record, below which a run is a fault.
FROZEN_SIGNIFICANCE = 1e-4
#: Share of the samples beside a run that must be distinct, which a switch or a counter's are not.
FROZEN_MIN_DISTINCT_SHARE = 0.25
#: A sensor that recovers jumps by this multiple of this quantile of its steps. The quantile is
#: trusted if there are more than so many steps.
FROZEN_JUMP_RATIO, FROZEN_STEP_QUANTILE, FROZEN_MIN_STEPS = 8, 0.95, 30
#: Multiples of an input's recent range. A larger move is a step, which explains an output's jump.
INPUT_STEP_RATIO = 10
#: The output has moved if it did so by this multiple of the model's error, and of the sensor's
#: count. A sound sensor hides less than one count, and leaves it by one or two.
FROZEN_MARGIN = 2.5
#: Equal moves from one level of rest to the next. So many show the size of a sensor's count.
FROZEN_MIN_RESTS = 10
#: Share of the output's standard deviation. A fine sensor that hides a larger move, whatever its
#: cause, is frozen. A smaller one is the noise of a sensor that is quieter at some levels.
FROZEN_VISIBLE_MOVE = 0.1
#: The ridge on that model's gains: as if each regressor had noise of 0.1% of its input's range.
FROZEN_RIDGE = 1e-6
#: Input changes expected during a frozen run, above which constant inputs are frozen as well.
FROZEN_EXPECTED_INPUT_CHANGES = 0.5

# Spikes

#: Degrees of freedom of the innovations' t distribution: the usual choice for robust regression
#: (Lange, Little and Taylor, 1989).
STUDENT_DOF = 4.0
#: The prior odds of a spike in any one sample, per factor e in its height. A lone sample in white
#: noise must then be about 20 deviations out, and far fewer where the dynamics expose it.
SPIKE_PRIOR_ODDS = 1e-3
#: Samples. A longer excursion is taken to be part of the signal.
MAX_BURST_LENGTH = 4
#: The highest order of the ARX model, which only has to predict one step ahead.
SPIKE_ARX_ORDER = 8
#: Standard deviations. Only a larger residual is tested as the start of a burst.
SPIKE_CANDIDATE_SCORE = 3
#: A spike leaves an output as rough as it was. A tap makes it this many times as rough, which the
#: medians of steady noise do not reach.
RINGING_RATIO = 3
#: Typical steps of the signal by which a spike lies beyond both its neighbours, to be visible.
SPIKE_MIN_PROMINENCE = 3.0
#: Share of the samples. More spikes than this are the signal's nature.
MAX_SPIKE_SHARE = 0.1
#: Share of an output's variation. Spikes with less only get a note: kept, they would have cost a
#: perfect fit about 3 points.
HARMLESS_SPIKE_ENERGY = 1e-3
#: Robust deviations from the running median. A sample beyond is hidden from the ARX fit.
HAMPEL_THRESHOLD = 6
#: The quantile of |error| that is the standard deviation of Gaussian errors.
ONE_SIGMA_QUANTILE = 0.68
#: Rows in the window of a local standard deviation: enough for a burst not to move the quantile.
LOCAL_SCALE_ROWS = 64
#: The least residual deviation, in median steps of the signal. The larger floor is for a sensor
#: that repeats more than this share of its samples, since one quantisation step is no spike.
SCALE_FLOOR, QUANTISED_SCALE_FLOOR, QUANTISED_REPEAT_SHARE = 0.1, 0.5, 0.1
#: Spikes are a response to an input if more than this share of them follow its jumps by one delay.
#: With more than so many jumps for each spike, that could be chance.
SPIKE_RESPONSE_SHARE, MAX_JUMPS_PER_SPIKE = 0.7, 3

# Angles and counters that wrap round

#: Share of the samples. A signal that jumps across its range more often is oscillating.
MAX_WRAP_SHARE = 0.25
#: Equal parts of its range that a wrapping signal must all visit, as a square wave does not.
WRAP_HISTOGRAM_BINS = 8
#: A standard period replaces the estimate if it is less than this multiple of it.
WRAP_PERIOD_TOLERANCE = 1.02
#: Share of the range that the period must exceed, since no value can lie outside one period.
WRAP_MIN_PERIOD = 0.999
#: After unwrapping, the step at each wrap must match its neighbours to one in so many of the range.
WRAP_MISMATCH_ONE_IN = 10

# The start of a record

#: Rows on which the start of a step response is judged. The record needs four times as many.
INITIAL_RISE_ROWS = 5
#: Samples. A step test's log begins late if its rise extrapolates back to 0 within so many.
MAX_MISSED_ROWS = 3.0
#: Samples by which that extrapolation may overshoot, as noise and curvature make it do.
MISSED_ROWS_SLACK = 0.25
#: Rows for which a record must be steady to count as starting from rest.
MIN_REST_ROWS = 6
#: The last share of a record in which it must be steady to count as ending at rest. A ramp from the
#: start moves ten times the tolerance in it.
FINAL_REST_SHARE = 0.1
#: Share of its largest move. An input that moves less is being held, as a logged one is. Whoever
#: holds the inputs at first has waited for the plant to rest.
HELD_INPUT_TOLERANCE = 0.05
#: The same for an output, and stricter, because a slow transient looks steady over a few rows.
STEADY_OUTPUT_TOLERANCE = HELD_INPUT_TOLERANCE / 5

# Gaps in an input

#: Standard deviations of the input. The two ends of a long gap must agree so closely, and a random
#: walk at the input's pace must drift no further than this, for a line to be a safe guess.
GAP_END_TOLERANCE, GAP_MAX_DRIFT = 0.1, 1.0
#: Rows. So short a gap is filled whatever its ends, if the input is slow.
SHORT_GAP_ROWS = 3
#: Standard deviations of the input, per sample. An input with a smaller RMS step is slow.
SLOW_INPUT_STEP = 0.5
