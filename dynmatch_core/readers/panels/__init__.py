"""Panels of people, counted into registers.

`panel` checks the arguments. The further steps have a module each:

1. `_records` reads the rows, and checks that partners name each other. `cells` lists each column's
   distinct cells, and says what they mean.
2. `_rules` applies the sample rules, and assigns the types.
3. `_years` follows people through the years and counts them.
"""
