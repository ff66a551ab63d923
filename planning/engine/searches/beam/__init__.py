"""Beam search over rounds, guided by the prices of the LP relaxation.

From the top down: `step` is the engine's step, `schedules` builds cycles and horizons from several searches,
`planner` prepares the searches for one problem, `search` runs one of them, and `kernel` is its compiled loop.
That loop uses `children`, `crowding` and `rests`.
"""
