title: Hepatitis B with seasonal transmission
source: >-
  Wiah, Makinde and Adetunde, "A fractional-order HBV infection model with constant vaccination
  strategy", Commun. Math. Biol. Neurosci. 2015:27
description: >-
  hbv_svir with a transmission coefficient that varies over each year. The paper asks only that it be
  periodic, so the cosine and its amplitude are assumed.
time_unit: year
time: {end: 100}
unit: share of the population
compartments:
  S: {value: 0.7, assumed: true, description: susceptible}
  V: {value: 0.2, assumed: true, description: vaccinated}
  I: {value: 0.1, assumed: true, description: infected}
  R: {value: 0, assumed: true, description: immune}
parameters:
  birth: {value: 0.0121, unit: 1/year, description: birth rate}
  mu: {value: 0.00693, unit: 1/year, description: natural death rate}
  beta: {value: 0.95, range: [0.95, 20.49], unit: 1/year, description: mean transmission coefficient}
  gamma: {value: 0.16, unit: 1/year, description: rate at which the vaccinated become immune}
  delta: {value: 0.3, unit: 1/year, description: recovery rate}
  waning: {value: 0.1, unit: 1/year, description: rate at which vaccination wanes}
  sigma:
    {value: 0.1, range: [0.01, 1], unit: 1/year, assumed: true, description: vaccination rate of the susceptible}
  leak:
    {value: 0.9, range: [0.9, 0.99], assumed: true, description: share of the risk that remains after vaccination}
  omega: {value: 0.5, range: [0.01, 1], assumed: true, description: share vaccinated at birth}
  amplitude: {value: 0.5, range: [0, 1], assumed: true, description: seasonal swing in transmission}
definitions:
  force: beta*(1 + amplitude*cos(2*pi*t))*I
equations:
  S: (1 - omega)*birth - force*S - (mu + sigma)*S + waning*V
  V: omega*birth + sigma*S - leak*force*V - (mu + gamma + waning)*V
  I: force*S + leak*force*V - (mu + delta)*I
  R: gamma*V + delta*I - mu*R
infected: [I]
new_infections: {I: force*S + leak*force*V}
roles: {transmission: beta, vaccination: omega}
