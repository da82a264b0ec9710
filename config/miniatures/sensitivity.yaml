reports: [sensitivity]
runs: 2
methods: [lmi, ml_pf, mcmc, lmi_r_099]
stabilisers:
  lmi_r_099: { type: lmi, max_radius: 0.99 }
scenarios:
  selection: { unselected: all, methods: [direct], peers: [reweighted] }
