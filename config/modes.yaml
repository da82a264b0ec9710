# Modes of structures, plants that cannot ring, and frequency tables. stablefit_study/suites/modes/
# describes each kind. The peer is slow, so the runs for the intervals' coverage do without it.
study: modes
runs: 0
reports: [modes]
seeds_per_job: 10

scenarios:
  ambient: { runs: 1, suite: { name: modes, kind: ambient } }
  sampled_fast: { runs: 1, suite: { name: modes, kind: sampled_fast } }
  close_modes: { runs: 1, suite: { name: modes, kind: close_modes } }
  tone: { runs: 1, suite: { name: modes, kind: tone } }
  thirty_modes: { runs: 1, suite: { name: modes, kind: thirty_modes } }
  shaker: { runs: 1, suite: { name: modes, kind: shaker } }
  hammer: { runs: 1, suite: { name: modes, kind: hammer } }
  ambient_alone: { runs: 8, suite: { name: modes, kind: ambient, peer: false } }
  sampled_fast_alone: { runs: 3, suite: { name: modes, kind: sampled_fast, peer: false } }
  close_modes_alone: { runs: 8, suite: { name: modes, kind: close_modes, peer: false } }
  tone_alone: { runs: 6, suite: { name: modes, kind: tone, peer: false } }
  shaker_alone: { runs: 6, suite: { name: modes, kind: shaker, peer: false } }
  hammer_alone: { runs: 8, suite: { name: modes, kind: hammer, peer: false } }
  steel_frame: { runs: 1, suite: { name: modes, kind: steel_frame, record: steel_frame.npy } }
  f16: { runs: 1, suite: { name: modes, kind: f16, record: F16_Level1.mat } }
  hammer_test: { runs: 1, suite: { name: modes, kind: hammer_test, record: hammer_test.mat } }
  impedance: { runs: 1, suite: { name: modes, kind: impedance, record: impedance.csv } }
  two_port: { runs: 1, suite: { name: modes, kind: two_port, record: 190ghz_tx_measured.s2p } }
  resonances: { runs: 4, suite: { name: modes, kind: resonances } }
  decades: { runs: 4, suite: { name: modes, kind: decades } }
  lag_with_delay: { runs: 5, suite: { name: modes, kind: lag_with_delay } }
  four_lags: { runs: 5, suite: { name: modes, kind: four_lags } }
  inverse_response: { runs: 5, suite: { name: modes, kind: inverse_response } }
  step_test: { runs: 5, suite: { name: modes, kind: step_test } }
  coloured_noise: { runs: 5, suite: { name: modes, kind: coloured_noise } }
  coarse_sensor: { runs: 5, suite: { name: modes, kind: coarse_sensor } }
  mildly_curved: { runs: 5, suite: { name: modes, kind: mildly_curved } }
  curved: { runs: 5, suite: { name: modes, kind: curved } }
  noisy_input: { runs: 5, suite: { name: modes, kind: noisy_input } }
  heavy_tails: { runs: 5, suite: { name: modes, kind: heavy_tails } }
