# yaml-language-server: $schema=.schemas/study.schema.json
# Run this with: fracsweep run --cores 2
studies:
  first: # its results go to results/first
    title: Memory, vaccination and transmission
    models: [model.yaml] # paths, or names from `fracsweep models`
    time: {points: 201}

    # Every combination of these values is solved.
    grid:
      alpha: [0.6, 0.8, 1]
      vaccination: {from: 0, to: 1, points: 21}
      transmission: {times: {from: 0.2, to: 2, points: 19}} # multiples of the model's own value

    # Which of alpha and the parameters with a range matter most?
    sobol: {samples: 4096, seed: 1}
