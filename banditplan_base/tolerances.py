"""The tolerances for floating-point error, each named for what it guards.

Each comment uses the terms of the module that reads the constant, so search for its name to see them defined.
The trusted checker shares no code with the solvers, so it keeps its own in `planning.proofs.trusted`.
"""

from fractions import Fraction

# --- Verdicts on values and bounds ---

#: A result is optimal if its value is within this share of its bound.
OPTIMAL_GAP = 1e-6
#: A bound is a float, so it may lie this share below what its proof comes to, or below a schedule's value.
BOUND_SHORTFALL = 1e-9
#: Two values within this share of each other are one number, summed in two orders. Letting so small a
#: difference decide would make the answer depend on the scale of the rewards.
SAME_VALUE = 1e-12
#: A saved value that is computed again counts as the same if it is within this share. Another machine, or
#: another release of a solver, may round it differently.
REPEATED_VALUE = 1e-7
#: One bound counts as lower than another only if it is lower by this share.
BOUND_IMPROVEMENT = 1e-9
#: With all rewards set to 0, a bound below this number proves that the quotas cannot be met.
NEGATIVE_BOUND = -1e-7
#: A method may miss its guarantee by this share of the optimum before a study reports a violation.
GUARANTEE_SHORTFALL = 1e-9
#: `check_submodular` lets an axiom be missed by this share of the value of all the arms together.
SUBMODULARITY_SLACK = 1e-9
#: A reduction answers yes if a solution's score is within this share of the threshold.
THRESHOLD_REACHED = 1e-15
#: A reduction answers no only if the bound is this share below the threshold.
THRESHOLD_RULED_OUT = 1e-9
#: The LP's prices cannot tell a pinwheel's density from 1 unless it is greater by this much.
DENSITY_ABOVE_ONE = 1e-9

# --- Margins that keep a bound valid in floating point. Each is a share of the absolute amounts in a sum ---

#: A segment's slope is raised as if the rewards at its ends were wrong by this share.
SEGMENT_SLOPE_MARGIN = 1e-15
#: This is added to a bound that includes the quotas' Lagrangian charges.
QUOTA_CHARGE_MARGIN = 4e-16
#: This is added to what one round can collect at the duals of its rows.
ROUND_PRICE_MARGIN = 1e-15
#: This widens a row's slack before the row is used to bound a variable's range.
ROW_SLACK_MARGIN = 1e-15
#: This is added to the bound from one split of the rewards among groups.
GROUP_SPLIT_MARGIN = 1e-15
#: An arm's fractions in all groups add up to at most this, so that rounding cannot take them past 1.
GREATEST_FRACTION_SUM = 1 - 1e-13
#: This is added to the bound of the step `own limits`.
OWN_LIMITS_MARGIN = 1e-14
#: A bound from a play's reduced cost is raised by this share of the LP's value.
REDUCED_COST_BOUND_MARGIN = 1e-9
#: The same bound is also raised by this share of the greatest coefficient in the objective.
REDUCED_COST_GAIN_MARGIN = 1e-12
#: The pruned search keeps a state that misses its target by no more than this.
PRUNING_MARGIN = 1e-11
#: This is added to the pruned search's bound once for each round.
PRUNED_ROUND_MARGIN = 4e-16
#: The knapsack's branch and bound takes the room left to be this share larger, so that it prunes no better
#: set.
KNAPSACK_ROOM_MARGIN = 1e-14
#: A play that loses less than this share of a typical play counts as losing nothing. That can only add moves
#: to the depth-first search, so a proof that no cycle exists stays valid.
ZERO_REDUCED_COST = 1e-9

# --- Remainders that count as zero ---

#: A delay's probabilities must add up to 1 within this, which allows for ten written places.
PROBABILITY_SUM = 1e-9
#: The probabilities that are given to `relaxations.expected_plays` must add up to 1 within this.
RENEWAL_PROBABILITY_SUM = 1e-6
#: In the blocking LP, this share of the slots or of an arm's cap counts as none.
BLOCKING_LP_REMAINDER = 1e-13
#: In LP_k, this many plays per round count as none.
LP_K_REMAINDER = 1e-12
#: Interleaving takes an arm to be played in full if the LP plays it within this share of its cap.
FULL_RATE = 1e-9
#: A ladder takes the period 1 / rate for a whole number if it is within this share below one.
WHOLE_PERIOD = 1e-7
#: The irregular arm's target on a ladder counts as equal to another arm's rung within this share.
TIED_RUNG = 1e-12
#: Interleaving leaves out an outcome whose probability is below this.
ZERO_PROBABILITY = 1e-12
#: A function's estimated number of random outcomes may pass the limit on listing them by this share.
OUTCOME_COUNT_ESTIMATE = 1e-9
#: This is added to a count of overdue plays before it is rounded down, so that none is lost.
OVERDUE_PLAY_COUNT = 1e-9
#: Sharing plays among equal arms may lose this share of their reward, which comes from the order of the sum.
EQUAL_SHARES_LOSS = 1e-13
#: When groups are proposed, an arm with no more plays per round than this counts as unplayed.
UNPLAYED_RATE = 1e-6
#: Two lengths of cycle waste equally much if they agree to this many decimals. The shorter is tried first.
CYCLE_WASTE_DECIMALS = 9
#: A simulation shows a figure as 0 if it is below this share of the reward.
ZERO_REGRET = 1e-11
#: A hunt takes an optimum for 0 if it is within this share of the greatest loss that one play can bring.
ZERO_OPTIMUM = 1e-9
#: A plot draws one baseline for several learners if their baselines' rewards agree within this share.
SAME_BASELINE = 1e-9
#: Arms are sorted on the screen by their shares to this many decimals, so that equal arms keep their order.
SHOWN_SHARE_DECIMALS = 9
#: In a regret bound, sums of means that differ by less than this are equal.
EQUAL_MEANS = 1e-12
#: What a learner has spent is multiplied by this, so that a round that spends the budget exactly still earns.
JUST_UNDER_BUDGET = 1 - 1e-12

# --- When an iterative method stops ---

#: Column generation over feasible sets stops when its gap is this share of the bound.
HULL_GAP_CLOSED = 1e-11
#: Its solution is reported as converged when the gap is this share of the bound.
HULL_GAP_CONVERGED = 1e-8
#: In Howard's iteration, a state changes its move only for a gain above this share of the greatest reward.
HOWARD_LEAST_GAIN = 1e-12
#: That gain must be larger again by this share of the greatest value of a state.
HOWARD_VALUE_ERROR = 2e-15
#: A shorter cycle counts as optimal if its mean is within this share of the best mean.
EQUAL_CYCLE_MEANS = 1e-11
#: Value iteration stops when its upper and lower bounds are within this share of the optimum.
VALUE_ITERATION_GAP = 1e-12
#: They may be further apart by this share of the greatest value of a state.
VALUE_ITERATION_VALUE_ERROR = 1e-14
#: A Markov chain's gain is taken as exact when its upper and lower bounds are within this share of it.
CHAIN_GAIN = 1e-12
#: The primal-dual method has converged when its fixed-point residual in the scaled program is below this.
PRIMAL_DUAL_RESIDUAL = 1e-9
#: It updates its primal weight only if the primal and the dual point have each moved this far.
PRIMAL_DUAL_LEAST_MOVE = 1e-9
#: The groups' master LP gets a new tangent if it overrates a part of the set function by this much, in its
#: own scale.
TANGENT_VIOLATION = 1e-7
#: A group's schedule joins the master LP if its reduced cost is above this, in that LP's scale.
GROUP_COLUMN_GAIN = 1e-9
#: Two of a group's schedules are the same column if their entries agree to this many decimals.
GROUP_COLUMN_DECIMALS = 12
#: The groups' column generation stops when its gap is this share of the bound without groups.
GROUP_GAP_CLOSED = 1e-10
#: The search for a KL bonus stops when the divergence is within this share of the confidence level.
CONFIDENCE_LEVEL_ERROR = 1e-9
#: It also stops when its bracket is this share wide.
BONUS_BRACKET_WIDTH = 1e-14
#: Newton's method for the KL-UCB index stops at a step of this share of the bonus.
KL_INDEX_STEP = 1e-6
#: A learner's local search needs a gain of this share of its linear term, so that rounding is not one.
LOCAL_SEARCH_GAIN = 1e-14

# --- Tolerances of the LP and ILP solvers ---

#: This is the least feasibility tolerance that HiGHS accepts. It is used where the objective's coefficients
#: are about 1.
TIGHTEST_LP_FEASIBILITY = 1e-10
#: In such an LP, an entry of the solution or a reduced cost below this counts as 0.
LP_SOLUTION_NOISE = 1e-13
#: This is HiGHS's tolerance for the duals in the relaxation of a problem. What it hides only loosens the
#: bound.
LP_DUAL_FEASIBILITY = 1e-9
#: An ILP solver may stop at this optimality gap, in the scaled objective.
ILP_ABSOLUTE_GAP = 1e-7
#: It may also stop at a gap of this share of the objective.
ILP_RELATIVE_GAP = 1e-9
#: HiGHS may miss a row of an ILP, or a whole number, by this much.
ILP_FEASIBILITY = 1e-8
#: A solver's tolerance can hide this much of a scaled coefficient below 1, so its bound is raised by that.
ILP_HIDDEN_GAIN = 2e-7
#: A user's relaxed solution may miss a row by this share of the row's limit or of its terms.
RELAXED_ROW_SHARE = 1e-4
#: It may miss a row by this many plays per round more, which is twice the tolerance of a first-order solver.
RELAXED_RATE_ERROR = 2e-5
#: In a relaxed solution, a rate below this is a solver's trace of 0.
RELAXED_RATE_NOISE = 1e-8
#: Tracking takes an arm's deficit to be this many plays smaller, so that rounding does not create one.
ZERO_DEFICIT = 1e-9
#: An open model gets a new cut if its solution breaks that by this many plays per round.
HULL_CUT_EXCESS = 1e-8
#: Two arms' prices are on one level if, as shares of the greatest price, they agree to this many decimals.
PRICE_LEVEL_DECIMALS = 4
#: Another solver's answer may miss a row by this share of its terms, which is ten times the loosest solver's
#: tolerance.
SOLVER_ROW_VIOLATION = 1e-4
#: In a user's constraint, a number below this share of the greatest coefficient is too close to a solver's
#: tolerances to be trusted.
LEAST_TRUSTED_SHARE = 2.0**-24
#: A solver is not trusted with a user's limit or bound that is above this many times its coefficients.
GREATEST_TRUSTED_LIMIT = 2.0**40
#: A user's constraint may be missed by this share of its terms, as 0.1 + 0.2 misses the limit 0.3.
USER_ROW_ROUNDING = 1e-14
#: It may be missed by this share of its continuous terms more, where each variable counts as at least 1.
USER_ROW_CONTINUOUS_ERROR = 1e-7
#: A solver may overlook a scaled coefficient of the objective below this, however far its variable can move.
FAINT_GAIN = 1e-4

# --- What `check` and `prove` allow a claim ---

#: A claimed bound may be below the proved one by this share of the greatest play, which is what can be left
#: when a price is taken from a reward of about its size.
CLAIMED_BOUND_CANCELLATION = 1e-13
#: A bound counts as the LP's optimum if it is within this share of it.
CLAIMED_LP_OPTIMUM = 1e-8
#: It may be further off by this share of the most that one arm earns.
CLAIMED_LP_CANCELLATION = 1e-11
#: A claimed gap may be rounded up by this much.
CLAIMED_GAP = 1e-4
#: A claimed guarantee's additive term may lie this share below the theorem's.
CLAIMED_ADDITIVE_TERM = 1e-9
#: A float that a user's function returns stands for a fraction with a short denominator, if there is one
#: within this share of it.
FLOAT_AS_FRACTION = Fraction(1, 10**13)
#: A rate in floats must pass its goal by this factor, so that the exact rate surely passes it.
SURELY_ABOVE = 1 + 1e-9
