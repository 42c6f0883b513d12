"""From a flow model's saturations to predicted surveys, and their comparison with observed ones."""
