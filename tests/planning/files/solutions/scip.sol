solution status: optimal solution found
objective value:                                  -10
horizon_3_of_aec37086b9dd2512                       1 	(obj:0)
x_1_2                                               1 	(obj:0)
x_2_3                                               1 	(obj:0)
v17                                                 1 	(obj:0)
v25                                                 1 	(obj:0)
v28                                                 1 	(obj:-7)
v33                                                 1 	(obj:0)
v10                                                 1 	(obj:0)
v12                                                 1 	(obj:-3)
