"""The thresholds by which a table's kind is recognised, each with its unit and reason.

Those for time stamps are in `stablefit.reading.time.constants`.
"""

# Long tables, in which a column of labels names the channel of each row

#: Mean rows for each label. With fewer, the column holds remarks or identifiers.
MIN_ROWS_PER_LABEL = 3
#: Share of the rows whose label differs from the last. Above it, channels are polled in turn.
MIN_ALTERNATION_SHARE = 0.75
#: Share of the stamps that repeat. Above it, the labels' series cover the same time.
MIN_OVERLAP_SHARE = 0.2
#: Share of the steps within each label that must run one way, for the labels to explain the order.
MIN_ORDERED_SHARE = 0.98
#: Share of repeated stamps from which a column of channel numbers is looked for.
MIN_STACKED_REPEAT_SHARE = 0.3
#: The highest number that such a column may hold, since larger ones are more likely measurements.
MAX_CHANNEL_NUMBER = 64

# Frequency tables

#: Share of the steps that must agree in direction, or in ratio, for a column to be a sweep.
MIN_SWEEP_SHARE = 0.9
#: A column with no telling name needs so many points, and this ratio of its largest value to its
#: smallest, before it is taken for a logarithmic sweep.
MIN_SWEEP_POINTS, MIN_SWEEP_RANGE = 8, 30
#: Relative jitter in the logarithmic steps, which rounding of the frequencies causes.
SWEEP_JITTER = 0.25
#: dB. No measured magnitude is above this, so larger numbers are plain ratios.
MAX_DECIBELS = 250
#: Multiples of π. No sweep turns further from one point to the next, so such a phase is in degrees.
MAX_RADIAN_STEP = 4
#: Multiples of π. A phase that stays within a turn, give or take rounding, is likelier in radians.
MAX_WRAPPED_RADIANS = 2.01
#: dB. A peak of a spectrum must rise this far above its surroundings to have a half-power width.
MIN_PEAK_DECIBELS = 3.0
#: Peaks that a message lists. More would not be read.
MAX_LISTED_PEAKS = 8
