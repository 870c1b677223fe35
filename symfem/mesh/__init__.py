"""Shapes, meshes, their topology, and mesh files."""
