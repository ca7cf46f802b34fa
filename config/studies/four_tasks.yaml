# Do states that are found without the tasks' timing follow four tasks? Ten adults rest, do a two-back task, watch a video
# and do arithmetic, twice each, in one run. data/multitask holds their series, and events.tsv the published timing.
title: Four tasks in one run
output: results/four_tasks
input:
  format: tables
  root: data/multitask
  pattern: "SBJ{subject}_Craddock_0200.WL045s_000.netts"
  events: events.tsv
  layout: region_by_time
  tr: 1.5
credit: >-
  Gonzalez-Castillo J, et al. (2015). Tracking ongoing cognition in individuals using brief, whole-brain functional
  connectivity patterns. PNAS 112:8762-8767.
analyses:
  states: {method: pooled_states, states: 4, subgroups: 1}
