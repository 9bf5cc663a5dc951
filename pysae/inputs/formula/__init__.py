"""R's formulas: its syntax, its term algebra, its contrasts and its column names.

Text is parsed into a tree, and the tree is walked over a closed list of functions. Nothing is
passed to Python's or R's evaluator.
"""
