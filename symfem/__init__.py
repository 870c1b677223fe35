"""symfem: from a typed differential equation to its derivation, solution and verdict."""
