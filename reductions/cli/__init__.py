"""The commands that this package adds to `banditplan`, through an entry point."""

#: Each command's module, which defines it under the name `command`, and its line in the help.
COMMANDS = {
    "generate": ("reductions.cli.generate", "Print a hard, tight or random instance."),
    "score": ("reductions.cli.score", "Score a solver's answers to a suite of planted instances."),
    "hunt": ("reductions.cli.hunt", "Search for the instance on which a method does worst."),
    "prove": ("reductions.cli.prove", "Prove the worst ratio over every instance up to a size."),
}
