"""The general problem, as docs/balanced.md states it. Start with `problem`."""
