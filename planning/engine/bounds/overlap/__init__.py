"""Local groups: a bound tighter than the LP, which sees that arms get in each other's way.

A group is a few arms that compete, solved exactly on its own state graph. Groups may overlap. What the arms
do on average must be a mix of each group's own schedules, and an LP over the schedules found so far says
how to split the rewards among the groups. Any split gives a true bound.
"""
