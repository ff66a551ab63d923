Model status
Optimal

# Primal solution values
Feasible
Objective -10
# Columns 36
horizon_3_of_aec37086b9dd2512 1
v10 1
v11 0
v12 1
v13 0
v14 0
v15 0
v16 0
v17 1
v18 0
v19 0
v20 0
v21 0
v22 0
v23 0
v24 0
v25 1
v26 0
v27 0
v28 1
v29 0
v30 0
v31 0
v32 0
v33 1
v34 0
v6 0
v7 0
v8 0
v9 0
x_1_1 0
x_1_2 1
x_1_3 0
x_2_1 0
x_2_2 0
x_2_3 1
# Rows 23
r0 0
r1 1
r2 1
r3 0
r4 0
r5 0
r6 0
r7 0
r8 0
r9 0
r10 0
r11 0
r12 1
r13 0
r14 0
r15 0
r16 0
r17 0
r18 0
r19 0
r20 0
r21 0
r22 1

# Dual solution values
None

# Basis
HiGHS_basis_file v2
None
