"""SEG-Y's 32-bit samples to float32."""

import numpy as np

from tl4d_cli.arrays import NULL_AMPLITUDE, Array
from tl4d_cli.kernels.compiler import inline, kernel, unsigned

# An IBM float is its 24-bit fraction times this, looked up by its sign-and-exponent byte.
# That holds whether or not the fraction is normalised.
IBM_SCALE = np.array([(-1) ** (byte >> 7) * 16.0 ** ((byte & 127) - 70) for byte in range(256)])
LARGEST = np.float32(NULL_AMPLITUDE)


@inline
def _swap(word: int) -> int:
    return (word & 0xFF) << 24 | (word & 0xFF00) << 8 | (word >> 8) & 0xFF00 | (word >> 24) & 0xFF


@kernel
def decode_traces(
    words: Array, sample_count: int, is_ibm: bool, swapped: bool, offsets: Array, rows: Array, out: Array
) -> None:
    """Decode the last `sample_count` words of each trace, from sample `offsets` on, into `out[rows]`.

    Samples outside the trace, samples that are not finite or are null, and traces of zeros become NaN.
    """
    header = words.shape[1] - sample_count
    native = np.empty(out.shape[1], np.uint32)
    as_ieee = native.view(np.float32)
    magnitude = 0x00FFFFFF if is_ibm else 0x7FFFFFFF
    magnitude = _swap(magnitude) if swapped else magnitude
    for trace in range(words.shape[0]):
        target = out[rows[trace]]
        first = min(max(-offsets[trace], 0), target.size)
        last = max(min(sample_count - offsets[trace], target.size), first)
        live = False
        for k in range(header, words.shape[1]):
            if words[trace, k] & magnitude:
                live = True
                break
        last = last if live else first
        target[:first] = np.nan
        target[last:] = np.nan
        source, start = words[trace], header + offsets[trace]
        for k in range(first, last):
            word = source[unsigned(start + k)]
            native[unsigned(k)] = _swap(word) if swapped else word
        if is_ibm:
            for k in range(first, last):
                word = native[unsigned(k)]
                value = np.int32(word & 0xFFFFFF) * IBM_SCALE[unsigned(word >> 24)]
                target[unsigned(k)] = value if abs(value) <= LARGEST else np.nan
        else:
            for k in range(first, last):
                value = as_ieee[unsigned(k)]
                target[unsigned(k)] = value if abs(value) <= LARGEST else np.nan
