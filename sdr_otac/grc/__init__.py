"""GNU Radio: the blocks, their Companion definitions, and the opening, checking and running of
flowgraphs.
"""
