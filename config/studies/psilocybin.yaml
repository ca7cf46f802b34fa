# Lord et al. (2019), NeuroImage 199:127: under psilocybin, a frontoparietal state becomes rare.
# Nine people before and after psilocybin and placebo. The data and the results: docs/validation/states.md.
title: Brain states under psilocybin
output: results/psilocybin
input:
  format: tables
  root: data/psilocybin
  pattern: "sub-{subject}_task-{task}.npy"
  layout: time_by_region
  tr: 3
  participants: data/psilocybin/design.tsv
atlas: aal90
credit: "Carhart-Harris RL, et al. (2012). Neural correlates of the psychedelic state as determined by fMRI studies with psilocybin. PNAS 109:2138-2143."
levels:
  time: [pre, post]
  drug: [placebo, psilocybin]
clean: {detrend: true}

analyses:
  psilocybin: &published
    method: dynamics
    estimator: &leida {name: leida, band: [0.02, 0.1]}
    states_from: data/psilocybin/published_states.tsv
    measures: [occupancy]
    covariates: [time]
    include: {psilocybin: drug == "psilocybin"}
    change_points: false
    surrogates: 0
  placebo:
    <<: *published
    include: {placebo: drug == "placebo"}
  interaction:
    <<: *published
    covariates: ["drug:time"]
    include: {}
  own_states:
    method: dynamics
    estimator: *leida
    states: 7
    remove_person_mean: false
    change_points: false
  sweep:
    method: dynamics
    estimator: *leida
    remove_person_mean: false
    measures: [occupancy]
    covariates: [time]
    include: {psilocybin: drug == "psilocybin"}
    change_points: false
    surrogates: 0
    vary: {states: [5, 6, 7, 8, 9, 10]}
