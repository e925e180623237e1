title: Hepatitis B in Turkey
source: >-
  Demirci, "A fractional order model of hepatitis B transmission under the effect of vaccination",
  system (1)
description: Time is in years from 2011. The horizon and all ranges are assumed.
time_unit: year
time: {end: 100}
unit: thousand people
compartments:
  S: {value: 47372.33, description: susceptible}
  E: {value: 100, description: exposed}
  I1: {value: 406.372, description: acutely infected}
  I2: {value: 3008.526, description: chronically infected}
  R: {value: 23837.041, description: immune}
parameters:
  Lambda: {value: 1303, unit: thousand people/year, description: births}
  d: {value: 0.00521, unit: 1/year, description: natural death rate}
  mu: {value: 0.66975, range: [0.3, 1], description: share vaccinated at birth}
  p: {value: 0.0153, range: [0.005, 0.05], description: chance that an infected mother's child is exposed}
  r: {value: 0.8, range: [0.4, 1.6], unit: 1/year, description: transmission coefficient}
  xi: {value: 0.0001, range: [0, 0.01], unit: 1/year, description: vaccination rate of the susceptible}
  beta: {value: 3, unit: 1/year, description: rate from exposure to acute infection}
  q1: {value: 3.5008, range: [1.75, 7], unit: 1/year, description: recovery rate from acute infection}
  q2: {value: 0.2496, range: [0.125, 0.5], unit: 1/year, description: rate from acute to chronic infection}
  theta: {value: 2.2e-5, unit: 1/year, description: death rate from the disease}
definitions:
  X: E + I1 + I2
  N: S + X + R
equations:
  S: (1 - mu)*Lambda*(1 - p*X/N) - S*(r*X/N + d + xi)
  E: (r*S + p*Lambda)*X/N - (beta + d)*E
  I1: beta*E - (q1 + q2 + d)*I1
  I2: q2*I1 - (theta + d)*I2
  R: q1*I1 + mu*Lambda*(1 - p*X/N) + xi*S - d*R
infected: [E, I1, I2]
new_infections: {E: (r*S + p*Lambda)*X/N}
roles: {transmission: r, vaccination: mu}
