runs: 0
reports: [networks]
scenarios:
  sparse: { runs: 2, suite: { name: networks, kind: sparse, channels: 6, samples: 300, order: 4 } }
  dense: { runs: 1, suite: { name: networks, kind: dense, channels: 5, samples: 200, order: 4 } }
  halves: { runs: 1, suite: { name: networks, kind: halves, channels: 2, order: 4, record: S001R01.edf } }
