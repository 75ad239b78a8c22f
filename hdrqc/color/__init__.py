"""Transfer curves, primaries and colour spaces: float64 maths and nothing else."""
