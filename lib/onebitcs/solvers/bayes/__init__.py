"""The Bayesian solvers: a prior, a likelihood, and three engines that combine them.

Read `gamp` first: it is one iteration of the book's chapter on the Bayes limit, whose equation
numbers start with P. Read `recover` last: it chooses among the rest.

The model:    `prior` (the signal), `likelihood` and `cells` (the sensor), and `models` (both).
The state:    `posterior`, which every engine updates in place.
The engines:  `gamp`, which `plain` compiles for the paper's model; and `vamp` and `working_set`,
              which share `ep`. `convergence` stops them.
The input:    `forms`, `matrix` and `observations` scale the matrix and the readings.
The output:   `diagnostics` and `twins` judge a fit, and `report` makes the `Result`.
"""
