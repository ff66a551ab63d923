"""The step `repair`: a schedule that meets every quota, or a proof that there is none."""
