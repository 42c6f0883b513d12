"""Fibre recordings, in the interrogators' own formats."""
