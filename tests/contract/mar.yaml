permutations: 199
