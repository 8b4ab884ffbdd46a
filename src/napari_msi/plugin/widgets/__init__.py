"""Panels. Each collects values, calls one verb in a worker, and adds layers."""
