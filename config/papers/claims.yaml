# What each paper prints, and what to compute beside it. No result or verdict is written here.
# docs/papers.md describes the kinds of check.

examples:
  seasonal_decay: |
    compartments: {y: 1}
    equations: {y: (-0.02 + cos(2*pi*t))*y}
  decay: |
    compartments: {y: 1}
    equations: {y: -y}

papers:
  hbv_svir:
    - claim: The formula for R0
      printed: R0 = [(1-ω)(μ+γ) + ϕ + φ(μω+σ)]βπ / ((μ+δ)[(μ+γ)(μ+σ) + μϕ])
      checks:
        - formula:
            quantity: R0
            printed: >-
              ((1 - omega)*(mu + gamma) + waning + leak*(mu*omega + sigma))*beta*birth
              / ((mu + delta)*((mu + gamma)*(mu + sigma) + mu*waning))
      note: The value of R0 uses our sigma, leak and omega. The test of the formula does not.

    - claim: The disease-free state
      printed: S = [(1-ω)(μ+γ) + ϕ]π / ((μ+γ) + μϕ), and V = (μω+σ)π / ((μ+γ) + μϕ)
      checks:
        - formula:
            quantity: disease_free
            of: S
            printed: ((1 - omega)*(mu + gamma) + waning)*birth/((mu + gamma) + mu*waning)
            proposed: ((1 - omega)*(mu + gamma) + waning)*birth/((mu + gamma)*(mu + sigma) + mu*waning)
        - formula:
            quantity: disease_free
            of: V
            printed: (mu*omega + sigma)*birth/((mu + gamma) + mu*waning)
            proposed: (mu*omega + sigma)*birth/((mu + gamma)*(mu + sigma) + mu*waning)
      note: The paper's own linearisation and its R0 have the denominator (μ+γ)(μ+σ) + μϕ.

    - claim: The signs of the sensitivity indices of R0
      printed: Positive for π, β, φ, ω and ϕ; negative for μ, γ, δ and σ
      checks:
        - signs:
            positive: [birth, beta, leak, omega, waning]
            negative: [mu, gamma, delta, sigma]
      rests_on: sigma, leak and omega
      note: >-
        The paper's table calls ω the unvaccinated share, while its equations use the vaccinated
        share. It calls φ protection, while its equations use the risk that remains.

    - claim: The total population tends to π/μ
      printed: N → π/μ
      checks:
        - relaxation:
            of: [S, V, I, R]
            limit: birth/mu
            rate: mu
            orders: [1, 0.85, 0.75]
            until: 100
      note: The curve is N = π/μ + (N(0) - π/μ) E_alpha(-μ t^alpha).

    - claim: With periodic transmission, the threshold is R0 at the mean β
      printed: Infection dies out if its mean growth rate over a period is negative
      checks:
        - value:
            example: seasonal_decay
            quantity: solution
            of: y
            at: 200
            cases: [{alpha: 1}, {alpha: 0.7}]
            below: 1
      note: >-
        Near the disease-free state the infected obey an equation like D y = (-0.02 + cos 2πt) y,
        tested here from y(0) = 1. The paper's Floquet argument needs alpha = 1.

    - claim: The multi-step differential transform solves the system
      printed: The method gives an accurate solution over a long time, at alpha 1, 0.85 and 0.75
      checks:
        - solves: &restarts
            example: decay
            set: {alpha: 1}
            method: multistep_dtm
            terms: 12
            steps: [0.1, 0.01, 0.001]
            of: y
            at: 1
        - solves: {<<: *restarts, set: {alpha: 0.75}}
      note: Tested on D y = -y from y(0) = 1. Each restart forgets the past.

  hbv_campaign:
    - claim: The value of R0
      printed: R0 = aΛ / ((d0+ν)(d0+d1+b+μ2)) = 1.1101
      checks:
        - formula:
            quantity: R0
            printed: a*Lambda/((d0 + nu)*(d0 + d1 + b + mu2))
            proposed: (1 - mu1)*a*Lambda/((d0 + nu)*(d0 + d1 + b + mu2))
        - value: {quantity: R0, set: {mu1: 0}, printed: 1.1101}
      note: The paper's equations and its Jacobian have the factor (1 - μ1).

    - claim: The infected at the endemic equilibrium
      printed: I = (d0+ν)(R0-1) / (d0+ν+1)
      checks:
        - formula:
            quantity: endemic
            of: I
            printed: (d0 + nu)*(a*Lambda/((d0 + nu)*(d0 + d1 + b + mu2)) - 1)/(d0 + nu + 1)
            proposed: >-
              (d0 + nu)*((1 - mu1)*a*Lambda/((d0 + nu)*(d0 + d1 + b + mu2)) - 1)
              / (a*(1 - mu1) + c*(d0 + nu))
      note: The printed formula is evaluated with the paper's own R0.

    - claim: The campaign and treatment raise S and R, and lower I
      printed: Shown in figures at alpha 0.4, 0.75 and 0.95
      checks:
        - ordering:
            scenarios:
              both measures: {}
              neither: {mu1: 0, mu2: 0}
            highest: {S: both measures, R: both measures}
            lowest: {I: both measures}
            orders: [0.4, 0.75, 0.95]
            every: 1
            at: 100
      rests_on: the horizon of 100 days
      note: Compared on each day, at each order.

  childhood_sir:
    - claim: The reproduction number in case 1
      printed: "0.18"
      checks:
        - value: {quantity: R0, set: {P: 0.9}, printed: 0.18}
      rests_on: &equations the equations, which our copy of the paper lacks

    - claim: The reproduction number in case 2
      printed: "1.86"
      checks:
        - value: {quantity: R0, set: {P: 0}, printed: 1.86}
      rests_on: *equations

    - claim: The disease persists below a threshold coverage
      printed: The disease persists if the vaccination coverage is below a certain threshold
      checks:
        - formula: {quantity: critical_vaccination, proposed: 1 - (gamma + birth)/beta}
        - persistence: {orders: [1, 0.75, 0.5]}
      rests_on: *equations

    - claim: Four homotopy terms with a well-chosen ħ beat six Adomian terms
      printed: The fourth-order homotopy series is better than the sixth-order Adomian series
      checks:
        - beats: &contest
            set: {s: 1, i: 0, r: 0, P: 0.9}
            homotopy_terms: 4
            adomian_terms: 6
            until: 10
            also_until: [2]
        - beats: {<<: *contest, set: {s: 0.8, i: 0.2, r: 0, P: 0}}
      rests_on: the equations, the horizon of 10 years, and ħ by least residual
      note: Our copy of the paper lacks its ħ and its time axis. The order is 1, as for its RK4.

  hbv_two_age:
    - claim: The formula for R0, and the signs of its twelve indices
      printed: >-
        R0 in closed form. Positive for β, θ, b, m and 1-k; negative for σ, d, γ, δ, ω, p and v
      checks:
        - formula:
            quantity: R0
            printed: >-
              m*b*(1 - omega)*vertical/((m + d)*(delta + d))
              + beta*m*b*(1 - omega)*(m + d)*((delta + d)*(sigma + gamma + theta + d) + sigma*theta)
              / ((p + d)*(b + m + d)*(v + m + d)*(sigma + d)*(gamma + theta + d)*(delta + d))
        - signs:
            positive: [beta, theta, b, m, vertical]
            negative: [sigma, d, gamma, delta, omega, p, v]

    - claim: Which vaccination alone does most, at alpha 0.85
      printed: Newborn vaccination lowers Ic and Ca most; children's lowers Ea and Ia most
      checks:
        - ordering:
            scenarios:
              no vaccination: {omega: 0, v: 0, p: 0}
              newborn vaccination: {v: 0, p: 0}
              children's vaccination: {omega: 0, p: 0}
              adults' vaccination: {omega: 0, v: 0}
            lowest:
              Ic: newborn vaccination
              Ca: newborn vaccination
              Ea: children's vaccination
              Ia: children's vaccination
            orders: 0.85
            at: [10, 100]
      rests_on: the initial values, and the times 10 and 100

    - claim: Fewer are infected with memory than without
      printed: Ic, Ea, Ia and in time Ca are larger at alpha 1 than at 0.85 and 0.65
      checks:
        - ordering:
            scenarios:
              no memory: {alpha: 1}
              some memory: {alpha: 0.85}
              more memory: {alpha: 0.65}
            highest: {Ic: no memory, Ea: no memory, Ia: no memory, Ca: no memory}
            at: [10, 50, 100]
        - value:
            quantity: solution
            of: Ic
            at: 50
            cases: [{alpha: 1}, {alpha: 0.85}, {alpha: 0.65}]
      rests_on: the initial values, and the times 10, 50 and 100

    - claim: R0 above 1 gives one endemic equilibrium, and solutions stay non-negative
      printed: Theorem 3.1, and the unique endemic equilibrium of Theorem 3.5
      checks:
        - value: {quantity: R0, set: &unvaccinated {omega: 0, v: 0, p: 0}}
        - value: {quantity: endemic_count, set: *unvaccinated, printed: 1}
        - value: {quantity: solution, of: Sc, at: 200, set: *unvaccinated, above: 0}
        - value: {quantity: first_negative, at: 200, set: *unvaccinated}
        - value: {quantity: critical_vaccination, set: {beta: 0}}
      note: >-
        At beta = 0 only mothers transmit, so below that critical omega they alone sustain growth.
        The solution is at alpha 1 from our initial values; the count of equilibria needs none.

  hbv_turkey:
    - claim: R0 is below 1, so the disease-free state is stable
      printed: R0 = 0.0862849 at r = 0.8, and 0.107849 at r = 1
      checks:
        - value: {quantity: R0, set: {r: 0.8}, printed: 0.0862849}
        - value: {quantity: R0, set: {r: 1}, printed: 0.107849}
        - formula:
            quantity: R0
            printed: (d*p*(d + xi) + d*(1 - mu)*r)/((beta + d)*(d + xi))
        - value: {quantity: growth_rate, below: 0}
        - value: {quantity: endemic, of: I2}
        - value: {quantity: critical_vaccination, cases: [{r: 0.8}, {r: 1}]}
      note: >-
        The paper's formula counts the infections caused by E alone, while in its equations I1 and
        I2 transmit too. I2 is in thousands, and the vaccination is mu.
