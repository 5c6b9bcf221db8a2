"""Parameters that a run finds as it goes: α from the noise, and γ for the state's limits.

Each iteration stores the value that it asks for next, so that a resumed run finds it too.
"""
