"""Dynamic programming over the arms' ages, where an age is the number of rounds since an arm's last play.

`values` solves one arm at a time, at given prices. `space` and `graph` list the joint states of several arms.
`longest_path` and `mean_cycle` solve that graph, and `optimum` is the entry point that runs them. `decisions`
finds the optimal policy when delays are random.
"""
