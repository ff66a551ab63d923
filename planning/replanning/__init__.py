"""What a planner wants beside reward: a plan that can be continued, changes little, and is fair."""
