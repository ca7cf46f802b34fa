input: {format: tables, root: data, pattern: "sub-{subject}.tsv", tr: 2, participants: data/people.tsv}
plugins: [plugins.py]
seed: 3
analyses:
  edges: {method: group_test, covariates: [group], adjust: [age], permutations: 99}
  guess: {method: predict, target: age, folds: 2, repeats: 1, permutations: 19}
  products: {method: dynamics, estimator: product, states: 2, surrogates: 19, change_points: false, covariates: [age], permutations: 99}
  film: {method: isfc}
  hubs: {method: hubs, estimator: {name: product, scale: 2}, covariates: [age], permutations: 99}
