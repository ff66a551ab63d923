"""The commands."""


def register(app):
    pass
