"""Samplers. They share the models with the solvers, and nothing else."""
