"""The loop over blocks, and the threads or cluster that run it."""

from tl4d_cli.old_names import former_names

__getattr__ = former_names(__name__)
