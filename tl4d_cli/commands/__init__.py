"""One thin click module per subcommand. Each imports its workflow only when it runs."""
