"""P and S impedance, and their change, from angle stacks."""
