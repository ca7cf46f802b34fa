# Fluid intelligence and brain networks in HCP's retest subjects, after Tomlinson et al. 2023
# (Network Neuroscience 7:1-21). Set the paths, then: fluxconn run tomlinson.yaml
#
# Where this differs from the paper:
# - The paper ran ICA-AROMA on the minimally preprocessed images. fluxconn does not run it.
# - The paper kept one person of each family. Here all are kept, and families are permuted together.
# - The paper's text joins each LR run to its RL run, as here; its tables analyse the two apart.
#   For that, set join_runs: false.
output: results
seed: 0

input:
  format: hcp
  root: HCP_1200
  retest: HCP_Retest
  variant: volume
  select:
    task: [REST1, WM]
    # subject: [...]  # the retest subjects, where HCP_1200 holds others too
  participants: [unrestricted.csv, restricted.csv]

atlas: shen268

clean:
  drop_first: 14
  band: [0.009, 0.08]
  join_runs: true
  confounds: [12p, tissues]
  regress_task: {WM: ["0bk_*", cue, rest]}
  keep_condition: {WM: "2bk_*"}

analyses:
  fluid_intelligence:
    method: distance_regression
    covariates: [PMAT24_A_CR, Age_in_Yrs, BMI, SSAGA_Educ, Gender, Handedness, SSAGA_Income, Race]
    metrics: [ks, jaccard, lerm, pearson, euclidean]
    models: [3m_bantor, f_test_sle]
    families: Family_ID
