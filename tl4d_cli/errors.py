"""The errors that tl4d raises for bad input. A message names the file, the cause and the cure."""


class Tl4dError(Exception):
    """A run that cannot succeed with these inputs."""

    exit_code = 1


class UsageError(Tl4dError):
    """Options that are missing, unknown or contradict each other."""

    exit_code = 2
