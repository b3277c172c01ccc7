"""Searching a problem that is known only by its verdicts on real placements.

`hardware` says what can be set, `coordinates` and `beams` how a search sees the variables, and
`space` joins them into one function of a point. `local` maximises that function.
"""
