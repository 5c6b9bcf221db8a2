"""The mathematics, as docs/method.md states it. Start with `loop`.

An array by cell holds the cells that this process owns. `AllRanks` sums one over the whole mesh.
"""
