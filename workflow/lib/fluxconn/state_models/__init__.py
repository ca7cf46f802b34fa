"""Models of states, and all that applies any of them. Each file without a leading _ is one model."""
