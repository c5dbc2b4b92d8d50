"""Depth images and image gathers, by migration of time records."""
