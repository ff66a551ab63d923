Model status
Optimal

# Primal solution values
Feasible
Objective -10
# Columns -9
horizon_3_of_aec37086b9dd2512 1 0
v10 1 1
v12 1 3
v17 1 8
v25 1 16
v28 1 19
v33 1 24
x_1_2 1 31
x_2_3 1 35
