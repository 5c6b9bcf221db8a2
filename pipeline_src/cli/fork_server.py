"""For the rules that an earlier `adareg init` wrote."""


def start() -> None:
    """Start no fork server: those rules do not tell their own jobs from a user's."""
