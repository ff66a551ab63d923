"""Problems, constraints, set functions, schedules and their one evaluator."""
