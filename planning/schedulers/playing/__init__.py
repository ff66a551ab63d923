"""The machinery that the schedulers share.

`choice` picks one round's arms. `rollout` plays a rule round by round, in the compiled loop of
`rollout_kernel`. `following` turns that into a method's outcome, and `cycles` closes a run of rounds into a
cycle. The three `quota_` modules play a round under quotas.
"""
