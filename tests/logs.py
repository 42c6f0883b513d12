"""A small log as LAS text."""

import numpy as np

DEPTH = np.arange(500, 900, 0.5)
VP = 2500 + 200 * np.sin(DEPTH / 7)


def las(curves, header="", row=" ".join, wrap="NO", version="2.0"):
    """`curves` maps "MNEMONIC.UNIT" to values."""
    lines = [
        f"~Version\nVERS. {version} :\nWRAP. {wrap} :\n~Well\nSTEP.M 7 :\nNULL. -999.25 :\n{header}\n~Curve"
    ]
    lines += [f"{name} :" for name in curves] + ["~A"]
    return (
        "\n".join(lines + [row([f"{value:.5f}" for value in values]) for values in zip(*curves.values())])
        + "\n"
    )


PLAIN = {"DEPT.M": DEPTH, "DT.US/F": 304800 / VP, "RHOB.G/CM3": 0 * VP + 2.3}
