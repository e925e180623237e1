title: Childhood disease with vaccination at birth
source: Arafa et al., "Solutions of fractional order model of childhood diseases ..."
description: >-
  The copy of the paper behind this file lacks its equations and the end of its title. These are the
  normalised SIR equations that give both of its printed reproduction numbers. The time unit, the
  horizon and all ranges are assumed. Its π is birth.
time_unit: year
time: {end: 10}
unit: share of the population
compartments:
  s: {value: 0.8, description: susceptible}
  i: {value: 0.2, description: infected}
  r: {value: 0, description: removed}
parameters:
  beta: {value: 0.8, range: [0.4, 1.6], unit: 1/year, description: transmission coefficient}
  gamma: {value: 0.03, range: [0.015, 0.06], unit: 1/year, description: recovery rate}
  birth: {value: 0.4, range: [0.2, 0.6], unit: 1/year, description: birth rate}
  P: {value: 0.9, range: [0, 1], description: share vaccinated at birth}
equations:
  s: (1 - P)*birth - beta*s*i - birth*s
  i: beta*s*i - (gamma + birth)*i
  r: P*birth + gamma*i - birth*r
infected: [i]
new_infections: {i: beta*s*i}
roles: {transmission: beta, vaccination: P}
