"""Finding the cheapest encoder setting that meets a target."""
