"""The statistical constants with which a record is prepared for the kernel predictor."""

#: In nats. A predictor with other delays must have this much more log evidence than the plainest.
OTHER_DELAY_PENALTY = 4.0
#: In samples. The predictor's own lags absorb a dead time of up to this length.
MAX_ABSORBED_DELAY = 5
#: A longer dead time is shortened to this share, less this many samples, so that an estimate that
#: is a little too long does not cut off the start of the response.
DELAY_SHARE, DELAY_MARGIN = 0.95, 2

#: The draws that are averaged in a held-out run.
HELD_OUT_DRAWS = 24
#: Under known bounds, the effective number of stable proposals must be this share of the draws.
MIN_EFFECTIVE_SHARE = 0.25

#: With no Box-Jenkins fit, missing outputs are left alone while they cost the regression less than
#: this share of its rows.
MAX_LOST_ROW_SHARE = 0.25
#: An output with more than this share missing is never filled in, since the predictor would mostly
#: learn the model that filled it.
MAX_FILLED_SHARE = 0.3
#: In samples. A longer gap is never filled in.
MAX_FILLED_GAP = 10
#: The order of the autoregression that fills gaps where there is no Box-Jenkins fit.
FILLING_ORDER = 10
