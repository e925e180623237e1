title: Hepatitis B with a media campaign and treatment
source: '"A fractional dynamics model of Hepatitis B disease spread ..."'
description: >-
  The copy of the paper behind this file lacks its authors and the end of its title. The horizon
  and all ranges are assumed.
time_unit: day
time: {end: 100}
unit: people
compartments:
  S: {value: 100, description: susceptible}
  I: {value: 90, description: infected}
  R: {value: 80, description: recovered}
parameters:
  Lambda: {value: 0.088, unit: people/day, description: births}
  a: {value: 0.24, range: [0.12, 0.48], unit: 1/(person day), description: transmission coefficient}
  c: {value: 0.09, range: [0.045, 0.18], unit: 1/person, description: saturation of transmission}
  nu: {value: 0.3, range: [0.05, 0.6], unit: 1/day, description: vaccination rate}
  b: {value: 0.03, range: [0.015, 0.06], unit: 1/day, description: recovery rate}
  d0: {value: 0.002, unit: 1/day, description: natural death rate}
  d1: {value: 0.001, unit: 1/day, description: death rate from the disease}
  mu1: {value: 0.02, range: [0, 0.5], description: share of contacts that the media campaign prevents}
  mu2: {value: 0.03, range: [0, 0.1], unit: 1/day, description: treatment rate}
definitions:
  incidence: (1 - mu1)*a*S*I/(1 + c*I)
equations:
  S: Lambda - incidence - (d0 + nu)*S
  I: incidence - (d0 + d1 + b + mu2)*I
  R: (b + mu2)*I + nu*S - d0*R
infected: [I]
new_infections: {I: incidence}
roles: {transmission: a, vaccination: nu}
