runs: 0
reports: [nonlinear]
scenarios:
  tanks: { runs: 1, suite: { name: nonlinear, kind: tanks, record: dataBenchmark.csv } }
