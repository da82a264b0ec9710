runs: 0
reports: [eeg]
methods: [direct]
peers: [least_squares, var]
estimator: { order: 10, kernel: resonant }
records:
  pairs_100: { path: S001R01.edf, outputs: [Fz, Cz], window: 100, test_samples: 200, max_windows: 4 }
