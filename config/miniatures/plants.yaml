runs: 0
reports: [plants]
scenarios:
  lag_with_delay: { runs: 1, suite: { name: plants, kind: lag_with_delay } }
  ring_down: { runs: 1, suite: { name: plants, kind: ring_down } }
  one_sine: { runs: 1, suite: { name: plants, kind: one_sine } }
  dead_band: { runs: 1, suite: { name: plants, kind: dead_band } }
