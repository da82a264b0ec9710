"""The thresholds that decide which of a model's numbers are worth showing."""

#: A plant's modes are listed if one has a lower damping ratio, so that its magnitude has a peak.
RESONANT_DAMPING = 0.7
#: A mode with a lower damping ratio is lightly damped: it rings for several cycles.
LIGHT_DAMPING = 0.1
#: If lightly damped modes make more than this share of the variance, they are shown first.
DOMINANT_SHARE = 0.5
#: With more dominant resonances, a gain and a time constant do not describe the step response.
MAX_RESONANCES_FOR_STEP = 1
#: With more dominant resonances, a formula of low order does not describe it either.
MAX_RESONANCES_FOR_FORMULA = 2
#: A formula whose relative error against the model's step response is larger is called rough.
ROUGH_FORMULA_ERROR = 0.05
#: In percent. An overshoot whose whole interval is below this is shown as none.
MIN_OVERSHOOT = 0.1
#: A mode is said to be seen in the outputs where it has this share of its largest amplitude.
PROMINENT_AMPLITUDE = 0.5
#: The static gain of a frequency table's model is shown if the response at the table's lowest
#: frequency is within this share of it. Otherwise it is too far an extrapolation.
MAX_GAIN_EXTRAPOLATION = 0.2
#: So many places are named at which a small model departs most from the full one.
MAX_OMISSIONS = 3
