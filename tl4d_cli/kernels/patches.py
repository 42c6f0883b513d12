"""Joining the layers that neighbouring bins hold into patches."""

import numpy as np

from tl4d_cli.arrays import Array
from tl4d_cli.kernels.compiler import inline, kernel


@inline
def _shared_bins(small: int, large: int, patch_of: Array, following: Array, bins: Array) -> int:
    """The bins that both patches cover. A bin's nodes are consecutive, and the first of `small` there counts."""
    shared, node = 0, small
    while node >= 0:
        other, counts, is_shared = node, True, False
        while other > 0 and bins[other - 1] == bins[node]:
            other -= 1
        while other < bins.size and bins[other] == bins[node]:
            counts &= not (other < node and patch_of[other] == small)
            is_shared |= patch_of[other] == large
            other += 1
        shared += counts and is_shared
        node = following[node]
    return shared


@kernel
def join_patches(order: Array, others: Array, bins: Array, most_overlap: float) -> Array:
    """Each node's patch, by Kruskal's method: the surest links are made first, and none that folds a patch over.

    Link k joins node k % nodes to `others[node, k // nodes]`, and `order` lists those to try. Two patches stay apart
    if they share more than `most_overlap` of the smaller one's bins.
    """
    count = bins.size
    patch_of, last = np.arange(count, dtype=np.int32), np.arange(count, dtype=np.int32)
    following = np.full(count, -1, np.int32)  # each patch is a chain of nodes, from the one that names it
    sizes, covered = np.ones(count, np.int32), np.ones(count, np.int32)
    for link in order:
        small, large = patch_of[link % count], patch_of[others[link % count, link // count]]
        if small == large:
            continue
        if sizes[small] > sizes[large]:
            small, large = large, small
        shared = _shared_bins(small, large, patch_of, following, bins)
        if shared <= most_overlap * covered[small]:
            node = small
            while node >= 0:
                patch_of[node], node = large, following[node]
            following[last[large]], last[large] = small, last[small]
            sizes[large] += sizes[small]
            covered[large] += covered[small] - shared
    return patch_of
