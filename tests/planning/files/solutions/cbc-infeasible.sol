Integer infeasible - objective value 0.50000000
      0 x_1_1                0.5                      -0
