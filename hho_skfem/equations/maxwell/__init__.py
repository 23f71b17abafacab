"""Maxwell's equations in a cavity."""
