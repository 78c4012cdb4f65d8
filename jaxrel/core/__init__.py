"""Errors, models as pytrees, results, compiling, roots and quadrature."""
