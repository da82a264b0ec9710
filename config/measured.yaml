# Public records, each fitted once and scored on the rows that follow. docs/evidence.md credits
# them. `published` holds one figure for each output, from the examples in the documentation of
# ControlSystemIdentification.jl 2.11.9. `release` is what the defaults of the release 0.1.0 gave.
# `auto` and `jax_sysid` get no hints; a `delay` here goes to the other methods.
study: measured
runs: 0
reports: [measured]
methods: []
peers: [auto, jax_sysid, arx, armax_bic, n4sid_bic]
estimator: { order: null, kernel: resonant }

records:
  dryer:
    path: dryer.dat
    inputs: [1]
    outputs: [2]
    published: { simulation_fit: [89.42], prediction_fit: [95.46] }
    release: { simulation_fit: 91.0 }
  robot_arm:
    path: robot_arm.dat
    inputs: [1]
    outputs: [2]
    published: { simulation_fit: [94.08], prediction_fit: [98.85] }
    release: { simulation_fit: 96.7 }
  ballbeam:
    path: ballbeam.dat
    inputs: [1]
    outputs: [2]
    forecast_steps: 20
    peers: [auto, arx, armax_bic, n4sid_bic]
    published: { prediction_fit: [97.79], forecast_fit: [77.17] }
  glassfurnace:
    path: glassfurnace.dat
    inputs: [2, 3, 4]
    outputs: [5, 6, 7, 8, 9, 10]
    window: 831
    estimator: { delay: 0 }
    peers: &without_armax [auto, jax_sysid, arx, n4sid_bic]
    published: { prediction_fit: [86.1, 83.7, 83.9, 83.1, 90.3, 89.2] }
    release: { simulation_fit: 33.1 }
  evaporator:
    path: evaporator.dat
    inputs: [1, 2, 3]
    outputs: [4, 5, 6]
    window: 3300
    estimator: { delay: 0 }
    forecast_steps: 5
    peers: *without_armax
    published: { forecast_mse: [0.058, 0.156, 0.019] }
    release: { simulation_fit: 43.5 }
  gas_furnace:
    path: gas-furnace.csv
    inputs: [InputGasRate]
    outputs: [CO2]
    release: { simulation_fit: 54.4 }
  energy_balance:
    path: energy_balance_data.txt
    inputs: [2, 3]
    outputs: [4, 5]
    window: 450
    peers: *without_armax
    release: { simulation_fit: 70.5 }
  step_test:
    path: data_step_test.csv
    inputs: [2]
    outputs: [3]
    window: 285
    test_samples: 286
    release: { simulation_fit: 91.2 }
  circles:
    path: circles_data.mat
    inputs: [cmd_acc]
    outputs: [acc]
    window: 1590
    test_samples: 1591
    release: { simulation_fit: 77.3 }
  cd_player_arm:
    path: CD_player_arm.dat
    inputs: [1, 2]
    outputs: [3, 4]
    estimator: { delay: 0 }
    peers: *without_armax
    release: { simulation_fit: -95.9 }
  exchanger:
    path: exchanger.dat
    inputs: [2]
    outputs: [3]
    estimator: { delay: 0 }
    peers: *without_armax
    release: { simulation_fit: 8.9 }
  tanks:
    path: dataBenchmark.csv
    inputs: [uEst]
    outputs: [yEst]
    continued_by: { inputs: [uVal], outputs: [yVal] }
    release: { simulation_fit: 66.7 }
  foetal_ecg: { path: foetal_ecg.dat, outputs: [2, 3, 4, 5, 6, 7, 8, 9], peers: &free [auto, arx, var] }
  eeg: { path: S001R01.edf, outputs: [Fz, Cz, Pz, Oz], peers: *free }
