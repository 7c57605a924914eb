"""Benchmarks and cross-checks against Novomodelo. None of them runs in CI."""
