"""The environment that a learner plays against: it draws rewards and delays, and tracks the free arms."""
