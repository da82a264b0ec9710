"""The thresholds by which time stamps are interpreted, each with its unit and reason."""

#: Relative difference. Sample times this close are the same one, measured with jitter.
SAME_RATE = 0.02
#: The quantile that stands for the usual step where steps span decades, as an ODE solver's do.
LONG_STEP_QUANTILE = 0.9

# Finding the time column

#: Steps. The regularity of a shorter column means nothing.
MIN_STEPS_TO_JUDGE = 8
#: |Share of rising steps − share of falling steps| that a column named as a time must exceed. A
#: temperature called "t", or a response time, goes both up and down.
MIN_NET_DIRECTION = 0.6
#: Share of the steps that must rise, or be even. The rest may be repeated stamps and gaps.
MIN_REGULAR_SHARE = 0.8
#: Falling steps allowed in an evenly rising column. A sawtooth has more.
MAX_FALLING_STEPS = 2
#: Relative jitter allowed in the steps. It is loose for a column whose position suggests a time,
#: tighter for one that only its name or unit suggests, and strict for any other.
LOOSE_JITTER, HINTED_JITTER, STRICT_JITTER = 0.3, 0.1, 0.01
#: Relative difference within which a column's step matches the sample time that the file states.
STATED_DT_TOLERANCE = 0.05
#: Relative difference within which a step in days is a usual logging period.
LOGGING_PERIOD_TOLERANCE = 0.005

# Fitting an even grid

#: Longest step over shortest step. Below this the stamps are even, with no further test.
EVEN_STEP_RATIO = 1.01
#: Relative distance from the median step within which a step is jitter, and not a gap.
SINGLE_STEP_TOLERANCE = 0.55
#: Sample times that the stamps may gain or lose against the grid, by the number of steps. Jitter
#: cancels or stays small, whereas a change of rate adds up.
MAX_DRIFT = {10: 1.75, 50: 5.0}
#: So many gaps in succession are a slower rate.
GAPS_OF_SLOWER_RATE = 10
#: Sample times. A long step and its neighbour that total less than this hide no missing sample.
#: A long step that follows its short neighbour must also be below the second bound.
MAX_JITTERED_PAIR, MAX_STEP_AFTER_EARLY_STAMP = 2.5, 1.75
#: Losses of two samples in a row that chance must predict before their absence shows a logger that
#: skips single ticks instead. A Poisson count with this mean is 0 in under 1% of records.
MIN_EXPECTED_DOUBLE_LOSSES = 5
#: The share of that prediction that may occur all the same, as real gaps.
MAX_DOUBLE_LOSS_SHARE = 0.15
#: Relative jitter above which the user gets a note.
NOTABLE_JITTER = 0.12

# Gaps among uneven stamps

#: A gap is this many times longer than this percentile of so many steps on each side of it.
GAP_RATIO, GAP_PERCENTILE, GAP_NEIGHBOURS = 1.8, 88, 21
#: So is a step this many times longer than both its neighbours, as between bursts of samples.
SUDDEN_GAP_RATIO = 12
#: A solver lengthens its steps gradually. A long step is no gap if it is less than the first
#: multiple of the step before, and the two before it exceed the second multiple of the median.
SOLVER_MAX_GROWTH, SOLVER_MIN_GROWTH = 6, 2

# Pauses between recordings

#: Gaps are filled with missing rows up to so many rows, or so many times the samples if that is
#: more. Beyond that, they would cost more memory than separate recordings cost in accuracy.
MIN_ROW_BUDGET, ROW_BUDGET_PER_SAMPLE = 1_000_000, 10
#: Usual steps. The gaps that are longer share that budget equally.
LONG_GAP_STEPS = 10
#: Usual steps to which a pause is shortened, so that no rule mistakes it for jitter.
SHORTENED_PAUSE_STEPS = 50
#: Rows. Fewer beside a pause are more likely a wrong stamp than a recording.
MIN_RECORDING_ROWS = 3

# Repairing stamps

#: A stamp whose gap would make the record this many times longer is taken to be wrong.
MAX_GROWTH = 1000
#: Fewer repeated stamps than this number, or this share, are duplicated rows and no coarse clock.
MIN_REPEATS, MIN_REPEAT_SHARE = 3, 0.01
#: Share of the steps in which a channel changes. Above the first it is a state of the plant, and
#: below the second a switched input.
STATE_CHANGE_SHARE, SWITCH_CHANGE_SHARE = 0.5, 0.05
#: Ticks by which a rounded stamp may miss a whole number of them: for a decimal tick, and for the
#: Windows clock, whose stamps are rounded once more when they are written.
DECIMAL_TICK_TOLERANCE, WINDOWS_TICK_TOLERANCE = 0.01, 0.08
#: Share of the steps that must be one or two ticks long for rounding to explain them.
MIN_ROUNDED_SHARE = 0.95
#: The odd steps recur regularly if there are at least so many intervals between them, and this
#: share of the intervals is within this relative distance of the next.
MIN_INTERVALS, MIN_STEADY_INTERVAL_SHARE, INTERVAL_TOLERANCE = 4, 0.9, 0.4
#: A signal that moves this many times further in the long steps has really lost samples there.
LOST_SAMPLE_MOVE_RATIO = 1.3
#: Steps between a row's stamp and its repaired time above which the user gets a note.
NOTABLE_DRIFT = 2

# Logs of changes

#: Steps, or changes of value. Fewer show neither a period nor a dead band.
MIN_CHANGES = 5
#: A log is periodic if this share of its steps is within this relative distance of the median.
MIN_PERIODIC_SHARE, PERIOD_TOLERANCE = 0.7, 0.2
#: The dead band is this multiple of the smallest change, if this share of the changes is within it.
DEAD_BAND_RATIO, MIN_DEAD_BAND_SHARE = 2.5, 0.1
#: The quantile of the steps that stands for the logger's scan time, since longer ones are silences.
SCAN_STEP_QUANTILE = 0.25

# Resampling

#: Sample times. A longer step has skipped a sample.
SKIPPED_SAMPLE_STEPS = 1.5
#: Steps of the grid over which an output that is otherwise sampled fast enough is interpolated.
MAX_INTERPOLATED_STEPS = 4
#: Share of the rows. A channel with values in fewer has its own rate, in a table of several rates.
MIN_FILLED_SHARE = 2 / 3
#: The time-weighted median step replaces the mean step if it is this many times longer.
SKEWED_STEP_RATIO = 1.3
#: A `dt` this many times below this quantile of every channel's steps is in the wrong unit.
MAX_UPSAMPLING, SHORT_STEP_QUANTILE = 30, 0.1
#: Readings this many times faster than the usual ones are another rate, and not jitter.
RATE_CHANGE_RATIO = 4
#: An input's range is divided into so many bands. A move of one band is large, and is not noise.
INPUT_BANDS = 10
#: Share of an input's total movement that must be logged fast for the grid to follow that rate.
MIN_FAST_MOVE_SHARE = 0.25
#: Steps of the grid. A move of an input within a longer step has no usable time.
UNTIMED_MOVE_STEPS = 10
#: Share of a step of the grid. An input that is unknown for longer is missing in that row.
MAX_UNKNOWN_SHARE = 0.01

# Anti-aliasing

#: The density of the samples is counted in windows of so many steps of the new grid.
DENSITY_WINDOW = 16
#: The filter is needed if more than this share of the windows has more samples per step than this.
MIN_DENSE_SHARE, DENSE_SAMPLES_PER_STEP = 0.05, 1.35
#: The quantile of the density that the finer grid must resolve.
DENSITY_QUANTILE = 0.95
#: Relative distance from that density within which the median step gives the exact factor instead.
DENSITY_TOLERANCE = 0.1
#: The filter's half-length in new steps, its −6 dB point as a share of the new Nyquist frequency,
#: and the β of its Kaiser window, which gives a stop band of about −54 dB.
FILTER_HALF_LENGTH, FILTER_CUTOFF, KAISER_BETA = 4, 0.8, 5
#: The filter's absolute weight on missing samples above which its output is missing too.
MAX_MISSING_WEIGHT = 0.15
