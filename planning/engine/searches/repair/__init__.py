"""The step `repair`: it finds a schedule that meets every quota, or proves that there is none."""
