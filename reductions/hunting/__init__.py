"""`hunt`: a search for the instance on which a method or a bound does worst. Start at `hunt.py`."""
