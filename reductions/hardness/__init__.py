"""The reductions from hard problems, and the planted instances that go through them."""
