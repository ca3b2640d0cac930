"""Judging a scan by the laws that every sinogram obeys."""
