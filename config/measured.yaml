# Public records, each fitted once and scored on the rows that follow. docs/evidence.md credits
# them. `published` holds one figure for each output, from the examples in the documentation of
# ControlSystemIdentification.jl 2.11.9. The 20 records marked `corpus` are those on which the
# defaults' free run is compared with the best peer's.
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
    corpus: true
  robot_arm:
    path: robot_arm.dat
    inputs: [1]
    outputs: [2]
    published: { simulation_fit: [94.08], prediction_fit: [98.85] }
    corpus: true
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
    corpus: true
  evaporator:
    path: evaporator.dat
    inputs: [1, 2, 3]
    outputs: [4, 5, 6]
    window: 3300
    estimator: { delay: 0 }
    forecast_steps: 5
    peers: *without_armax
    published: { forecast_mse: [0.058, 0.156, 0.019] }
    corpus: true
  gas_furnace:
    path: gas-furnace.csv
    inputs: [InputGasRate]
    outputs: [CO2]
    corpus: true
  energy_balance:
    path: energy_balance_data.txt
    inputs: [2, 3]
    outputs: [4, 5]
    window: 450
    peers: *without_armax
    corpus: true
  step_test:
    path: data_step_test.csv
    inputs: [2]
    outputs: [3]
    window: 285
    test_samples: 286
    corpus: true
  circles:
    path: circles_data.mat
    inputs: [cmd_acc]
    outputs: [acc]
    window: 1590
    test_samples: 1591
    corpus: true
  cd_player_arm:
    path: CD_player_arm.dat
    inputs: [1, 2]
    outputs: [3, 4]
    estimator: { delay: 0 }
    peers: *without_armax
    corpus: true
  exchanger:
    path: exchanger.dat
    inputs: [2]
    outputs: [3]
    estimator: { delay: 0 }
    peers: *without_armax
    corpus: true
  tanks:
    path: dataBenchmark.csv
    inputs: [uEst]
    outputs: [yEst]
    continued_by: { inputs: [uVal], outputs: [yVal] }
    corpus: true
  winding:
    path: winding.dat
    inputs: [1, 2, 3, 4, 5]
    outputs: [6, 7]
    window: 1250
    estimator: { delay: 0 }
    peers: *without_armax
    corpus: true
  heatshield:
    path: heatshield.mat
    inputs: [2]
    outputs: [1]
    window: 4860
    corpus: true
  buck:
    path: buck.csv
    inputs: [input]
    outputs: [y]
    window: 700
    corpus: true
  sbhs:
    path: sbhs_prbs.txt
    inputs: [2]
    outputs: [4]
    window: 698
    reader: &even_rows { time: none }
    corpus: true
  hoop:
    path: hoop.mat
    inputs: [u]
    outputs: [y]
    window: 5705
    reader: *even_rows
    corpus: true
  building:
    path: building.csv
    inputs: [Shelly_supply, temperature_2m, shortwave_radiation]
    outputs: [Aqara_room]
    window: 1140
    hold_inputs: true
    estimator: { delay: 0 }
    peers: *without_armax
    corpus: true
  emps:
    path: DATA_EMPS.mat
    inputs: [vir]
    outputs: [qm]
    window: 17388
    reader: *even_rows
    corpus: true
  well_germany:
    path: well_germany_heads.csv
    inputs_path: well_germany_weather.csv
    inputs: [rr, et]
    outputs: [head]
    window: 5359 # days, to the end of 2016
    hold_inputs: true
    estimator: { delay: 0 }
    peers: *without_armax
    corpus: true
  well_sweden:
    path: well_sweden_heads.csv
    inputs_path: well_sweden_weather.csv
    inputs: [rr, et]
    outputs: [head]
    window: 5477 # to the end of 2015
    hold_inputs: true
    estimator: { delay: 0 }
    peers: *without_armax
    corpus: true
  foetal_ecg: { path: foetal_ecg.dat, outputs: [2, 3, 4, 5, 6, 7, 8, 9], peers: &free [auto, arx, var] }
  eeg: { path: S001R01.edf, outputs: [Fz, Cz, Pz, Oz], peers: *free }

# What `audit` recomputes: the first so many runs of a scenario, and as many unstable ones.
sample: { dryer: 1, gas_furnace: 1, energy_balance: 1, step_test: 1, buck: 1, tanks: 1, eeg: 1 }
