"""A simulator's files for two columns of two cells."""

import numpy as np
import resfo


def floats(name, values):
    return f"{name:8}", np.array(values, np.float32).ravel()


def words(name, size, items):
    values = np.zeros(size, np.int32)
    values[list(items)] = list(items.values())
    return name, values


def write_run(arrays=None, *, head=None, grid=(), static=None, lean=0.0, radial=0, one_file=True):
    """`arrays` are those of the second step; the first has brine alone. `head` changes items of INTEHEAD."""
    arrays = arrays or {"SWAT": [0.7, 0.8, 0.9, 1], "SGAS": [0.3, 0.2, 0.1, 0]}

    def intehead(year):
        return words("INTEHEAD", 100, {2: 1, 14: 6, 64: 1, 65: 1, 66: year, 94: 100} | (head or {}))

    pillars = [[x + lean * z, y, z] for y in (0, 100) for x in (0, 100, 200) for z in (0, 2000)]
    corners = [floats("COORD", pillars), floats("ZCORN", np.repeat([1000, 1010, 1010, 1020], 8))]
    resfo.write("RUN.EGRID", [*grid, words("GRIDHEAD", 100, {0: 1, 1: 2, 2: 1, 3: 2, 26: radial}), *corners])
    resfo.write(
        "RUN.INIT",
        [intehead(2020), *(floats(*item) for item in ({"PORO": [0.3] * 4} | (static or {})).items())],
    )
    before = {
        name: np.full(len(values), 1.0 * (name == "SWAT")) if name in ("SWAT", "SGAS", "SSOL") else values
        for name, values in arrays.items()
    }
    steps = [
        [intehead(year), *(floats(*item) for item in step.items())]
        for year, step in ((2020, before), (2021, arrays))
    ]
    for name, records in (
        {"UNRST": steps[0] + steps[1]}.items() if one_file else zip(("X0000", "X0001"), steps)
    ):
        resfo.write(f"RUN.{name}", records)
