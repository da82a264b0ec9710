$schema: https://json-schema.org/draft/2020-12/schema
description: The workflow's config. Every key is explained in config/README.md.

$defs:
  count: &count { type: integer, minimum: 1 }
  name: &name { type: string, pattern: "^[A-Za-z0-9_-]+$" }
  names: &names { type: array, uniqueItems: true, items: { type: string } }
  columns: &columns { type: array, items: { type: [string, integer] } }
  outputs: &outputs { <<: *columns, minItems: 1 }
  share: &share { type: number, minimum: 0, maximum: 1 }
  modulus: &modulus { type: number, minimum: 0, exclusiveMaximum: 1 }
  pole: &pole { type: number, exclusiveMinimum: -1, exclusiveMaximum: 1 }
  positive: &positive { type: number, exclusiveMinimum: 0 }
  limits: &limits { type: array, minItems: 2, maxItems: 2 }
  system: &system
    type: object
    properties:
      family: { type: string }
      samples: { type: integer, minimum: 20 }
      test_samples: { type: integer, minimum: 10 }
      snr: { type: number, exclusiveMinimum: 0 }
      start: { enum: [rest, stationary] }
  # Checked once a scenario's family is known, since a plug-in may use the same names otherwise.
  constants:
    properties:
      radius: *modulus
      angle: { type: number, minimum: 0, maximum: 3.1416 }
      zero_radius: { type: number, minimum: 0 }
      real_zero_share: *share
      noise_zeros: { <<: *limits, items: *pole }
      orders: { <<: *limits, items: *count }
      radii: { <<: *limits, items: { <<: *modulus, exclusiveMinimum: 0 } }
      pair_share: *share
      sensor_noise: { <<: *limits, items: *positive }
      slow_poles: { <<: *limits, items: *count }
      time_constants: { <<: *limits, items: *positive }
      fast_pole: { <<: *limits, items: *pole }
      input_pole: { <<: *modulus, maximum: 0.99 }
      loop_radius: *modulus
  release: &release # accepted for older configs; its figures are not shown
    type: object
    additionalProperties: false
    properties:
      commit: { type: string }
      error: { type: number }
      simulation_fit: { type: number }
  group: &group
    type: object
    additionalProperties: false
    required: [outputs]
    properties: { outputs: *outputs, inputs: *columns }
  source: &source
    path: { type: string, minLength: 1 }
    url: { type: string, pattern: "^https?://" }
    sha256: { type: string, pattern: "^[0-9a-f]{64}$" }
  inherited: &inherited
    estimator:
      type: object
      additionalProperties: false
      properties:
        order: { type: [integer, "null"], minimum: 1 }
        kernel: { type: string }
        delay: { type: integer, minimum: 0 }
        offset: { enum: [true, false, constant] }
    methods: *names
    stabilisers:
      type: object
      propertyNames: &label { pattern: "^[a-z][a-z0-9_]*$" }
      additionalProperties: { type: object }
    plugins:
      type: object
      propertyNames: *label
      additionalProperties: { type: object, properties: { function: { type: string } } }
    peers: *names
    unselected: { type: [integer, string], minimum: 0, pattern: "^all$" }
    forecast_steps: *count
    coverage: { type: boolean }

type: object
additionalProperties: false
properties:
  <<: *inherited
  study: { type: string, pattern: "^(?!published$|downloads$)[\\w][\\w .'-]*$" }
  seed: { type: integer, minimum: 0 }
  runs: { type: integer, minimum: 0 }
  seeds_per_job: { type: [integer, "null"], minimum: 1 }
  system: *system
  horizons: { type: array, minItems: 1, uniqueItems: true, items: { type: integer, minimum: 2 } }
  reports: *names
  data_dir: { type: [string, "null"] }
  archive_records: { type: boolean }
  sample: { type: object, additionalProperties: *count }
  allow_moved: { type: boolean }
  targets:
    type: object
    propertyNames: { pattern: "^[a-z][a-z0-9_]*$" }
    additionalProperties: { type: string }
  reference: { type: [string, "null"] }
  grid:
    type: object
    propertyNames: { type: string, pattern: "^\\w+(\\.\\w+)*(, *\\w+(\\.\\w+)*)*$" }
    additionalProperties: { type: array, minItems: 1 }
  scenarios:
    type: object
    propertyNames: *name
    additionalProperties:
      type: object
      additionalProperties: false
      properties:
        <<: *inherited
        runs: *count
        system: *system
        release: *release
        suite:
          type: object
          required: [name, kind]
          properties:
            name: *name
            kind: { type: string }
            record:
              type: [string, object]
              additionalProperties: false
              required: [path]
              dependentRequired: { url: [sha256] }
              properties: *source
  records:
    type: object
    propertyNames: *name
    additionalProperties:
      type: object
      additionalProperties: false
      required: [path]
      dependentRequired: { url: [sha256], inputs: [outputs] }
      properties:
        <<: [*inherited, *source]
        outputs: *outputs
        inputs: *columns
        channels: { type: array, minItems: 1, items: *group }
        inputs_path: { type: string, minLength: 1 }
        hold_inputs: { type: boolean }
        continued_by: *group
        corpus: { type: boolean }
        release: *release
        window: { type: integer, minimum: 10 }
        test_samples: { type: integer, minimum: 2 }
        max_windows: *count
        reader:
          type: object
          additionalProperties: false
          properties:
            time: { type: [string, integer] }
            separator: { type: string }
            decimal: { type: string }
            encoding: { type: string }
            sheet: { type: [string, integer] }
            date_format: { type: string }
            header_row: { type: integer, minimum: 0 }
            skip_rows: { type: integer, minimum: 0 }
            dt: { type: number, exclusiveMinimum: 0 }
            long: { type: [string, integer] }
            resample: { type: boolean }
        published:
          type: object
          additionalProperties: false
          properties:
            prediction_fit: &figures { type: array, minItems: 1, items: { type: number } }
            forecast_fit: *figures
            forecast_mse: *figures
            simulation_fit: *figures
