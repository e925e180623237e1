# yaml-language-server: $schema=../../workflow/schemas/study.schema.json
# The content of each paper's figures, from the accurate solver. `make papers` runs this file.
claims: claims.yaml

studies:
  wiah:
    title: "Wiah, Makinde and Adetunde: three orders, and the paper's methods at order 1"
    models: [hbv_svir]
    time: {points: 401}
    grid:
      alpha: [0.75, 0.85, 1]
    compare: {methods: [nsfd, rk4, multistep_dtm]}

  wiah_fractional:
    title: "Wiah, Makinde and Adetunde: every method at order 0.85"
    models: [hbv_svir]
    time: {points: 401}
    set: {alpha: 0.85}
    compare: true

  wiah_seasonal:
    title: "Wiah, Makinde and Adetunde: seasonal transmission"
    models: [hbv_svir_seasonal.yaml]
    time: {end: 20, points: 801}
    grid:
      alpha: [0.75, 0.85, 1]
      transmission: [0.95, 3]
    figures: {rows: transmission}

  campaign:
    title: A media campaign and treatment, at three orders
    models: [hbv_campaign]
    time: {points: 401}
    grid:
      alpha: [0.4, 0.75, 0.95]
    scenarios:
      without measures: {mu1: 0, mu2: 0}
      campaign and treatment: {}
    figures: {lines: scenario, rows: alpha, log: true}

  arafa:
    title: "Arafa et al.: both cases at several orders"
    models: [childhood_sir]
    grid:
      alpha: [0.7, 0.8, 0.9, 1]
    scenarios:
      case 1: {s: 1, i: 0, r: 0, P: 0.9}
      case 2: {s: 0.8, i: 0.2, r: 0, P: 0}

  arafa_case_1:
    title: "Arafa et al.: the series against RK4 in case 1"
    models: [childhood_sir]
    set: {P: 0.9}
    initial: {s: 1, i: 0, r: 0}
    compare: &series
      methods: [rk4, dtm, homotopy]
      steps: [0.125, 0.25, 0.5, 1]
      terms: [2, 4, 6, 8, 12]

  arafa_case_2:
    title: "Arafa et al.: the series against RK4 in case 2"
    models: [childhood_sir]
    set: {P: 0}
    initial: {s: 0.8, i: 0.2, r: 0}
    compare: *series

  tilahun:
    title: "Tilahun, Woldegerima and Mohammed: three orders, and the fractional Euler method"
    models: [hbv_two_age]
    time: {points: 401}
    set: {alpha: 0.85}
    grid:
      alpha: [0.65, 0.85, 1]
    compare: {methods: [euler]}
    figures: &infected {compartments: [Ic, Ea, Ia, Ca]}

  tilahun_vaccination:
    title: "Tilahun, Woldegerima and Mohammed: each vaccination alone"
    models: [hbv_two_age]
    time: {points: 401}
    set: {alpha: 0.85}
    scenarios:
      no vaccination: {omega: 0, v: 0, p: 0}
      newborns: {v: 0, p: 0}
      children: {omega: 0, p: 0}
      adults: {omega: 0, v: 0}
    figures: *infected

  demirci:
    title: "Demirci: acute and chronic infection at two transmission rates"
    models: [hbv_turkey]
    time: {points: 401}
    grid:
      alpha: [0.8, 0.9, 1]
      r: [0.8, 1]
    figures: {compartments: [I1, I2], rows: r}
