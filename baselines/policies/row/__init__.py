"""The search and the lower bound that rely on the beams forming a row, along which they sweep.

Throughout, b is a beam and j an amplifier. Amplifier j feeds beams 2j and 2j + 1.
"""
