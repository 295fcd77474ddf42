"""The rules of format 1: one ellipsoid. Read them in this order, next to docs/soundness/certificate.md:

obligations        the seven obligations
barrier            which half-spaces the ellipsoid stays out of
step, forms        the step, cell by cell, and its matrix on one cell
plants             the plants that the samples admit, and the model in the same form
counterexamples    what makes a verdict "refuted"
"""
