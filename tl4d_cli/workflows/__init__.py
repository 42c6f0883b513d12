"""One typed function per job. Each plans blocks, calls kernels, names results and returns a summary."""
