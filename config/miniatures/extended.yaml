reports: [extended]
runs: 2
unselected: 1
coverage: true
methods: [lmi, ml_pf, mcmc, direct]
peers: [auto, auto_reduced, arx, reflection, armax, n4sid, floor]
scenarios:
  slow:
    unselected: all
    system: { family: slow, samples: 200, snr: 10 }
    methods: []
    peers: [auto, arx, armax_bic, n4sid_bic]
