"""Pickles of format 1 look for the covariance measurement in this module."""

from ..measurement.covariance import CovarianceMP

__all__ = ["CovarianceMP"]
