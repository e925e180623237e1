title: Hepatitis B in children and adults
source: >-
  Tilahun, Woldegerima and Mohammed, "A fractional order model for the transmission dynamics of
  hepatitis B virus with two-age structure in the presence of vaccination", 2021, system (2.6)
description: >-
  Children are under 14. The horizon, the initial values and all ranges are assumed. The paper's
  1 - k is vertical. For omega below 0.665, mother-to-child transmission alone sustains growth, and
  Sc turns negative in time.
time_unit: year
time: {end: 100}
unit: share of the population
compartments:
  Sa: {value: 0.4, assumed: true, description: susceptible adults}
  Sc: {value: 0.15, assumed: true, description: susceptible children}
  Rc: {value: 0.1, assumed: true, description: immune children}
  Ic: {value: 0.02, assumed: true, description: infected children}
  Ea: {value: 0.03, assumed: true, description: exposed adults}
  Ia: {value: 0.02, assumed: true, description: acutely infected adults}
  Ca: {value: 0.05, assumed: true, description: chronic carriers}
parameters:
  beta: {value: 0.3795, range: [0.19, 0.76], unit: 1/year, description: transmission coefficient}
  theta: {value: 0.4, range: [0.2, 0.8], unit: 1/year, description: rate from acute to chronic infection}
  b: {value: 0.0335, unit: 1/year, description: birth rate}
  m: {value: 0.07142, unit: 1/year, description: rate at which children become adults}
  vertical: {value: 0.9, range: [0.7, 1], description: share of infected mothers who infect their child}
  sigma: {value: 2.511, unit: 1/year, description: rate from exposure to acute infection}
  d: {value: 0.0078, unit: 1/year, description: natural death rate}
  gamma: {value: 3.6, range: [1.8, 7.2], unit: 1/year, description: recovery rate from acute infection}
  delta: {value: 0.0013, unit: 1/year, description: rate at which carriers leave}
  omega: {value: 0.9, range: [0.7, 1], description: share vaccinated at birth}
  v: {value: 2.0401, range: [1, 4], unit: 1/year, description: vaccination rate of children}
  p: {value: 0.00013, unit: 1/year, description: vaccination rate of adults}
definitions:
  X: Ea + Ia + Ca
equations:
  Sa: m*Sc - beta*Sa*X - (p + d)*Sa
  Sc: b*(1 - omega)*(1 - vertical*X - Sc - Rc - Ic) - (v + m + d)*Sc
  Rc: b*omega*(1 - Sc - Rc - Ic) + v*Sc - (m + d)*Rc
  Ic: b*(1 - omega)*vertical*X - (m + d)*Ic
  Ea: beta*Sa*X - (sigma + d)*Ea
  Ia: sigma*Ea - (gamma + theta + d)*Ia
  Ca: theta*Ia + m*Ic - (d + delta)*Ca
infected: [Ic, Ea, Ia, Ca]
new_infections:
  Ic: b*(1 - omega)*vertical*X
  Ea: beta*Sa*X
roles: {transmission: beta, vaccination: omega}
