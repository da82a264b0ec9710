# PI and PID gains, judged on the true plant. A run draws one plant, and tunes it from a step, a pulse
# and a closed loop, each at two noise levels. stablefit_study/suites/tuning/ describes them.
study: tuning
runs: 0
reports: [tuning]

scenarios:
  lag_dominant: { runs: 2, suite: { name: tuning, kind: lag_dominant } }
  balanced: { runs: 2, suite: { name: tuning, kind: balanced } }
  long_dead_time: { runs: 2, suite: { name: tuning, kind: long_dead_time } }
  two_lags: { runs: 2, suite: { name: tuning, kind: two_lags } }
  four_lags: { runs: 2, suite: { name: tuning, kind: four_lags } }
  inverse_response: { runs: 2, suite: { name: tuning, kind: inverse_response } }
  integrating: { runs: 2, suite: { name: tuning, kind: integrating } }
  integrating_dead_time: { runs: 2, suite: { name: tuning, kind: integrating_dead_time } }
  underdamped: { runs: 2, suite: { name: tuning, kind: underdamped } }
  resonant: { runs: 2, suite: { name: tuning, kind: resonant } }

# What `audit` recomputes: the first so many runs of a scenario, and as many unstable ones.
sample: { balanced: 1, integrating: 1, inverse_response: 1, resonant: 1 }
