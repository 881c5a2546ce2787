"""What a developer's Claude Code use would cost at API rates. It needs none of the console's packages."""
