"""An answer must not depend on how the question was written.

There are three tables, and each grows by one entry:

- `scenarios.FEATURES`: what a random scenario may hold. A new key goes here.
- `rewritings.REWRITINGS`: the other ways to write the same scenario.
- `answers.ANSWERS`: what is asked of both. A new study goes here.
"""
