Columns
    Index Status        Lower        Upper       Primal         Dual  Type        Name
        0                   1            1                            Integer     horizon_3_of_aec37086b9dd2512
        1                   0            1                            Continuous  v10
        2                   0            1                            Continuous  v11
        3                   0            1                            Continuous  v12
        4                   0            1                            Continuous  v13
        5                   0            1                            Continuous  v14
        6                   0            1                            Continuous  v15
        7                   0            1                            Continuous  v16
        8                   0            1                            Continuous  v17
        9                   0            1                            Continuous  v18
       10                   0            1                            Continuous  v19
       11                   0            1                            Continuous  v20
       12                   0            1                            Continuous  v21
       13                   0            1                            Continuous  v22
       14                   0            1                            Continuous  v23
       15                   0            1                            Continuous  v24
       16                   0            1                            Continuous  v25
       17                   0            1                            Continuous  v26
       18                   0            1                            Continuous  v27
       19                   0            1                            Continuous  v28
       20                   0            1                            Continuous  v29
       21                   0            1                            Continuous  v30
       22                   0            1                            Continuous  v31
       23                   0            1                            Continuous  v32
       24                   0            1                            Continuous  v33
       25                   0            1                            Continuous  v34
       26                   0            1                            Continuous  v6
       27                   0            1                            Continuous  v7
       28                   0            1                            Continuous  v8
       29                   0            1                            Continuous  v9
       30                   0            1                            Integer     x_1_1
       31                   0            1                            Integer     x_1_2
       32                   0            1                            Integer     x_1_3
       33                   0            1                            Integer     x_2_1
       34                   0            1                            Integer     x_2_2
       35                   0            1                            Integer     x_2_3
Rows
    Index Status        Lower        Upper       Primal         Dual  Name
        0                -inf            1                            r0
        1                -inf            1                            r1
        2                -inf            1                            r2
        3                   0            0                            r3
        4                   0            0                            r4
        5                   0            0                            r5
        6                   0            0                            r6
        7                   0            0                            r7
        8                   0            0                            r8
        9                   0            0                            r9
       10                   0            0                            r10
       11                   0            0                            r11
       12                   1            1                            r12
       13                   0            0                            r13
       14                   0            0                            r14
       15                   0            0                            r15
       16                   0            0                            r16
       17                   0            0                            r17
       18                   0            0                            r18
       19                   0            0                            r19
       20                   0            0                            r20
       21                   0            0                            r21
       22                   1            1                            r22

Model status: Time limit reached

Objective value: inf
