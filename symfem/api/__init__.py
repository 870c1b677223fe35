"""What users call and what they get back.

In: the arguments of `Problem` and of its methods. Out: `Solution`, `System`, `Derivation`, `Study`
and `Report`. The mathematics is left to the stages of `pipeline.py`.
"""
