"""The thresholds of the findings and the verdict, each with its unit and its reason."""

# Stability

#: Below this posterior probability of stability, the data are said to contradict it.
STABILITY_CONTRADICTED = 0.01

# Static gains

#: The probability of the intervals on which the findings about gains rest, as they are printed.
INTERVAL_LEVEL = 0.9
#: A gain matters if its interval reaches this share of the output's spread, under the input's usual
#: movement, and this share of the response's peak. Beside a large resonance it is a detail.
RELEVANT_GAIN = 0.3
#: A gain is vague if its interval reaches this share of the gain to either side.
VAGUE_GAIN = 0.5

# Damage

#: Damage is harmless if keeping it would shift the step response by less than this share of the
#: band's half-width. The shift is a first-order estimate: a refit, which may also choose another
#: noise model, can move about twice as far.
HARMLESS_SHIFT = 0.5

# Feedback

#: An input is taken for a controller's output if a PID law explains all but this share of its
#: movement, and for an input of its own if the law explains less than this share.
MAX_UNEXPLAINED_BY_CONTROLLER = 0.2
#: A standardised gain counts as 0, and a loop gain as −1, to within this much.
GAIN_TOLERANCE = 0.3
#: An output that repeats its last value in more than this share of the rows is coarsely rounded.
COARSE_REPEAT_SHARE = 0.5
#: In samples. Means over blocks of this length resolve a coarsely rounded output more finely.
AVERAGING_BLOCK = 8

# Linearity

#: A curve is reported if it explains this share of the output's standard deviation. That means a
#: gain that changes by about a sixth.
MIN_CURVE_EFFECT = 0.02
#: In points of fit. A smaller improvement from a curve is called little, and gets no figure.
MIN_STATED_IMPROVEMENT = 1.5

# Frequency tables

#: Above this relative error a fit is poor, even if its errors are noise.
POOR_TABLE_ERROR = 0.7
#: Above this relative error a fit is poor if its errors are systematic.
POOR_SYSTEMATIC_ERROR = 0.05
#: Errors are systematic if those at neighbouring frequencies correlate by more than this,
MIN_SERIAL_CORRELATION = 0.2
#: and by more than so many standard deviations of the correlation between independent errors.
SERIAL_CORRELATION_DEVIATIONS = 3
#: A model with more poles than this is checked for resonances that cancel.
MANY_POLES = 10
#: Resonances cancel if their shares of the response's variance add up to more than this, where
#: separate ones would add up to 1. A stable model imitates an acausal response in this way.
CANCELLING_SHARE = 1000.0
#: Outside the band, a gain of so many times the table's largest is unmeasured or an artefact.
OUT_OF_BAND_GAIN = 10.0
#: A rejected row with so many times the model's magnitude would, if it is a true resonance, use up
#: a usual gain margin. Leaving it out is then a caution.
REJECTED_PEAK = 2.0

# The verdict

#: The rate at which each family of residual tests raises a false alarm, however many channels it
#: has. Bonferroni's correction divides it among them.
RESIDUAL_TEST_LEVEL = 0.01
#: In percent: the fit from which a model is said to follow the data closely.
CLOSE_FIT = 75
#: In percent: the fit from which a model is said to follow the data roughly.
ROUGH_FIT = 40
#: The posterior probability of stability from which the data are said to support it.
STABILITY_SUPPORTED = 0.9
#: The posterior probability of stability below which the data are said to speak against it.
STABILITY_DOUBTED = 0.05

# Peaks that are not among the modes (modes.py)

#: A peak's window reaches this share of its frequency to either side, as a light mode's does.
PEAK_HALF_WIDTH = 0.1
#: It matters if it has this share of an output's variance, and is sharp if it has this many times
#: the power of the window on either side.
PEAK_MIN_SHARE = 0.2
PEAK_POWER_RATIO = 5
#: With fewer cycles in the record, a window has so few bins that coloured noise makes such peaks.
PEAK_MIN_CYCLES = 16

# What the caller knows

#: The data contradict a bound that is this many half-widths of their 90% interval away, which is
#: 3.3 standard deviations ...
CONTRADICTING_REACHES = 2.0
#: ... and this share of their value, since nobody means a round number to its last digit.
CONTRADICTING_SHARE = 0.02
#: In nats: knowledge that costs a fit less evidence is not contradicted. It is 3.3² / 2.
CONTRADICTING_COST = 5.4
