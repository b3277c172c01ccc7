"""The paper's own method. `sca` is its optimizer, Algorithm 1, and `per_device` its Remark 1.

The closed-form allocation is part of every score, so it is in `pinch_env.physics.allocation`.
"""
