"""Reads data about rewards for the learners: ratings, and logs of past plays."""
