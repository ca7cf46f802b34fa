# Two-back against zero-back in the Human Connectome Project's working-memory task.
# data/nback holds 11 regions' series (Taghia et al. 2018), each run's events, and the regions' positions.
title: Working memory in the Human Connectome Project
output: results/working_memory
input:
  format: tables
  root: data/nback
  pattern: "sub-{subject}_run-{run}.npy"
  events: "sub-{subject}_run-{run}_events.tsv"
  regions: data/nback/regions.tsv
  layout: time_by_region
  tr: 0.72

analyses:
  # Which edges change with the load, once the evoked response is removed?
  load: {method: group_test, covariates: [condition], conditions: [0back, 2back]}
  # Can the load be read from the network of a person whom the model has not seen?
  decode: {method: predict, target: condition, conditions: [0back, 2back]}
  # Does the network as a whole differ?
  distance: {method: distance_regression, covariates: [condition], conditions: [0back, 2back], metrics: [euclidean]}
  # When does the whole cohort change, and is it in activity or in coupling?
  changes: {method: idpac, subgroups: 1}
  # Which states do people pass through, when the method is not told of the blocks?
  states: {method: pooled_states, states: 3, subgroups: 1}
