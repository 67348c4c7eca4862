"""Seeded damage to a file."""

import random

_PIECES = [
    *(bytes([byte]) for byte in b'0119.;;  \n\r\t-+eA,*/"\0\xff\xc3'),
    *(b"/*", b"*/", b"1e999", b"nan", b"9" * 30, b"\xff\xfe", "٣²".encode()),
    *(b"Nest survival group=2;", b"__import__('os')"),
]


def mutated(data, n):
    """Yield ``n`` copies, each with up to three insertions, cuts or repeats."""
    rng = random.Random(0)
    for _ in range(n):
        copy = data
        for _ in range(rng.randint(1, 3)):
            start = rng.randint(0, len(copy))
            end = start + rng.choice([0, 0, 1, 1, 4, 20])
            piece = rng.choice([b"", copy[start:end] * 2, *rng.sample(_PIECES, 3)])
            copy = copy[:start] + piece + copy[end:]
        yield copy
