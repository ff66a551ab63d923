"""The method `ladder`, which rounds the LP's periods up to a base times powers of two.

`docs/mathematics/ladders.md` has the rule and its theorems. The modules follow that page:

- `demands` splits an instance into independent groups, and reads what the LP asks of each arm;
- `cycles` lays arms out on a ladder, and plays its cells in the order of their reversed bits;
- `one_play` chooses the best cycle for one play a round;
- `streams` draws several cycles for k plays a round;
- `guarantee` computes the ratios and their additive terms;
- `method` plays the cycles, and declares the `Method`.
"""
