# Retest reliability, on the two rests of 27 adults (Song, Shim and Rosenberg 2023): 200 regions, 600 frames each.
title: Retest reliability in two rests
output: results/retest
input:
  format: tables
  root: data/song
  pattern: "sub-{subject}/rest{run}.mat"
  variable: ts
  layout: time_by_region
  tr: 1
credit: "Song H, Shim WM, Rosenberg MD (2023). Large-scale neural dynamics in a shared low-dimensional state-space reflect cognitive and attentional dynamics. eLife 12:e85487."
analyses:
  pearson: {method: reliability, across: run}
  partial: {method: reliability, across: run, estimator: partial}
  tangent: {method: reliability, across: run, estimator: tangent}
  strength: {method: reliability, across: run, measure: strength}
  graph: {method: reliability, across: run, measure: graph, densities: [0.15]}
  variability: {method: reliability, across: run, measure: variability}
  leida: {method: reliability, across: run, estimator: leida, states: 4, remove_person_mean: false}
  leida_centred: {method: reliability, across: run, estimator: leida, states: 4}
  activity: {method: reliability, across: run, estimator: activity, states: 4, remove_person_mean: false}
  windows: {method: reliability, across: run, estimator: pearson, states: 4, remove_person_mean: false}
