"""Going through one user's subchannels in ascending order, by the bits of a word.

    for first in range(0, len(owner), WORD):
        left = owned(owner, user, first)
        while left:
            n, left = next_owned(left, first)

The word is made in a few vector instructions. Testing each subchannel takes four times as long.
"""

import numpy as np

from edgepad.support.arrays import Owners, inner_kernel

WORD = 32


@inner_kernel
def owned(owner: Owners, user: int, first: int) -> int:
    """Bit i says whether subchannel `first` + i is the user's."""
    word, part = np.int64(0), owner[first : first + WORD]
    for bit in range(len(part)):
        word |= np.int64(part[bit] == user) << bit
    return int(word)


@inner_kernel
def next_owned(word: int, first: int) -> tuple[np.uint64, int]:
    """The subchannel of the lowest bit, which is read off a float's exponent, and the word without that bit."""
    return np.uint64(first + (np.float64(word & -word).view(np.int64) >> 52) - 1023), word & (word - 1)
