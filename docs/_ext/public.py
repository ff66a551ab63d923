"""What the reference holds. The site and the test of the docstrings both read this."""

MODULES = ("planning", "relaxations", "reductions", "planning.bandits", "planning.plots")
#: The site lists this module too. Its source is meant to be read, so a docstring there holds only a theorem.
PAPERS = "planning.papers"
#: Methods by which the solvers and the simulator talk to a public class. Users do not call them.
HOOKS = {
    *("feasible_sets", "first_violation", "maximal_sets", "oracle", "outline", "rivals", "rows"),
    *("levels", "marginals", "parts", "tangent", "curves", "from_file", "to_file", "validate"),
    *("lowered", "of_nothing", "due_by", "laid_out", "on", "undated", "noting", "rebuild"),
    *("alpha", "alpha_on", "ceiling", "check_range", "keywords", "marks", "play_live", "play_epochs"),
    *("regret_bounds", "restart", "rounds_needed", "rule", "run", "stretches", "fit", "in_words"),
}
