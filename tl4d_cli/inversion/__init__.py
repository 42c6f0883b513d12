"""From traces to impedances."""
