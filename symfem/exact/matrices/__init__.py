"""Exact element and global matrices, integrated symbolically."""
