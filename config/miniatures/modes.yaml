runs: 0
reports: [modes]
scenarios:
  hammer: { runs: 1, suite: { name: modes, kind: hammer } }
  decades: { runs: 1, suite: { name: modes, kind: decades } }
  step_test: { runs: 1, suite: { name: modes, kind: step_test } }
