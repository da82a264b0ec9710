runs: 0
reports: [measured]
methods: []
peers: [auto, jax_sysid, arx]
records:
  dryer:
    path: dryer.dat
    inputs: [1]
    outputs: [2]
    published: { simulation_fit: [89.42] }
    corpus: true
