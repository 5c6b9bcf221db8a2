"""What a nonlinear equation adds: its state, a start, the outer loop, and a test for a minimum."""
