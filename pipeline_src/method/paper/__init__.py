"""The paper's problem and its estimators, as docs/method.md states them."""
