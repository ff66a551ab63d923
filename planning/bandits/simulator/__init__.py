"""The simulator, which runs learners and measures their regret against policies that know the true means."""
