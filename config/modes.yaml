# Modes of structures, plants that cannot ring, and frequency tables. stablefit_study/suites/modes/
# describes each kind.
study: modes
runs: 0
reports: [modes]

scenarios:
  ambient: { runs: 8, suite: { name: modes, kind: ambient } }
  sampled_fast: { runs: 4, suite: { name: modes, kind: sampled_fast } }
  close_modes: { runs: 8, suite: { name: modes, kind: close_modes } }
  tone: { runs: 6, suite: { name: modes, kind: tone } }
  thirty_modes: { runs: 2, suite: { name: modes, kind: thirty_modes } }
  shaker: { runs: 6, suite: { name: modes, kind: shaker } }
  hammer: { runs: 8, suite: { name: modes, kind: hammer } }
  tap: { runs: 6, suite: { name: modes, kind: tap } }
  steel_frame: { runs: 1, suite: { name: modes, kind: steel_frame, record: steel_frame.npy } }
  f16: { runs: 1, suite: { name: modes, kind: f16, record: F16_Level1.mat } }
  hammer_test: { runs: 1, suite: { name: modes, kind: hammer_test, record: hammer_test.mat } }
  impedance: { runs: 1, suite: { name: modes, kind: impedance, record: impedance.csv } }
  two_port: { runs: 1, suite: { name: modes, kind: two_port, record: 190ghz_tx_measured.s2p } }
  resonances: { runs: 4, suite: { name: modes, kind: resonances } }
  decades: { runs: 4, suite: { name: modes, kind: decades } }
  lag_with_delay: { runs: 6, suite: { name: modes, kind: lag_with_delay } }
  four_lags: { runs: 6, suite: { name: modes, kind: four_lags } }
  inverse_response: { runs: 6, suite: { name: modes, kind: inverse_response } }
  step_test: { runs: 6, suite: { name: modes, kind: step_test } }
  coloured_noise: { runs: 6, suite: { name: modes, kind: coloured_noise } }
  coarse_sensor: { runs: 6, suite: { name: modes, kind: coarse_sensor } }
  mildly_curved: { runs: 6, suite: { name: modes, kind: mildly_curved } }
  curved: { runs: 6, suite: { name: modes, kind: curved } }
  noisy_input: { runs: 6, suite: { name: modes, kind: noisy_input } }
  heavy_tails: { runs: 6, suite: { name: modes, kind: heavy_tails } }

# What `audit` recomputes: the first so many runs of a scenario, and as many unstable ones.
sample:
  close_modes: 1
  tone: 1
  shaker: 1
  hammer: 1
  impedance: 1
  resonances: 1
  decades: 1
  four_lags: 1
  step_test: 1
