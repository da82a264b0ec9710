# Every method on the paper's system, then the defaults against peers on other families.
study: extended
reports: [extended]
runs: 5000
unselected: 200
coverage: true
methods: [lmi, ml_pf, mcmc, direct]
peers: [auto, auto_reduced, arx, reflection, armax, armax_bic, n4sid, n4sid_bic, floor]

scenarios:
  random_400_10: &single
    runs: 80
    unselected: all
    system: { family: random, samples: 400, snr: 10 }
    estimator: { order: null, kernel: resonant }
    methods: [direct] # told the delay and that there is no offset, as the peers are
    peers: [auto, arx, reflection, armax, armax_bic, n4sid, n4sid_bic]
  random_100_10:
    <<: *single
    system: { family: random, samples: 100, snr: 10 }
  random_2000_10:
    <<: *single
    runs: 40
    system: { family: random, samples: 2000, snr: 10 }
  random_400_01:
    <<: *single
    system: { family: random, samples: 400, snr: 0.1 }
  random_400_100:
    <<: *single
    system: { family: random, samples: 400, snr: 100 }
  slow_400_10:
    <<: *single
    system: { family: slow, samples: 400, snr: 10 }
  slow_2000_1:
    <<: *single
    runs: 40
    system: { family: slow, samples: 2000, snr: 1 }
  closed_loop_400_10:
    <<: *single
    system: { family: closed_loop, samples: 400, snr: 10 }
  closed_loop_100_1:
    <<: *single
    system: { family: closed_loop, samples: 100, snr: 1 }
  low_pass_400_10:
    <<: *single
    system: { family: low_pass, samples: 400, snr: 10 }
  low_pass_1000_100:
    <<: *single
    runs: 40
    system: { family: low_pass, samples: 1000, snr: 100 }
  three_by_three_400_10: &multiple
    <<: *single
    runs: 40
    system: { family: three_by_three, samples: 400, snr: 10 }
    peers: [auto, arx, n4sid, n4sid_bic]
  three_by_three_1000_1:
    <<: *multiple
    system: { family: three_by_three, samples: 1000, snr: 1 }

# What `audit` recomputes: the first so many runs of a scenario, and as many unstable ones.
sample:
  main: 1
  random_100_10: 2
  slow_400_10: 1
  closed_loop_100_1: 1
  low_pass_400_10: 1
  three_by_three_400_10: 1
