"""Series in time as agencies publish them, to dated values in one unit.

`wide` and `histories` call the others: `exports` finds the table among its notes, `stations` and
`columns` tell whose values are whose, `timing` gives each row its days, `values` its unit, and
`missing` deals with codes and gaps.
"""
