"""The steps that can prove an optimum, from the state graph or from an integer program."""
