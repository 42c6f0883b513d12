"""The public functions, which take paths or xarray objects. Each command is a thin call to one."""
