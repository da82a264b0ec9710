runs: 0
reports: [tuning]
scenarios:
  balanced: { runs: 1, suite: { name: tuning, kind: balanced } }
