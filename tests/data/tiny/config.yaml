# Six simulated subjects, for `snakemake --lint` and the stored result in tests/data/format-1.
output: ../../../results/tiny
input: {format: tables, root: ., pattern: "sub-{subject}.tsv", tr: 2, participants: participants.tsv}
analyses:
  distances: {method: distance_regression, covariates: [age], metrics: [euclidean], permutations: 99}
