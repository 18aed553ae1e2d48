"""Questions about a diagram: steady states, linear models, margins, sweeps, tuning and fitting."""
