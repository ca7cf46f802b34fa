# Autism at many sites: ABIDE I (Di Martino et al. 2014), as preprocessed by C-PAC, in Craddock's 200 regions.
title: Autism at many sites (ABIDE I)
output: results/autism
input:
  format: tables
  root: data/abide/series
  pattern: "*_{subject}_rois_cc200.npy"
  layout: time_by_region
  tr_column: tr
  participants:
    - file: data/abide/phenotypes.csv
      id_column: SUB_ID
      rename: {DX_GROUP: diagnosis, AGE_AT_SCAN: age, SEX: sex, SITE_ID: site, func_mean_fd: mean_fd}
    - {file: data/abide/tr.tsv, id_column: SUB_ID}
atlas: {image: data/abide/CC200.nii.gz, space: MNI}
credit: "Di Martino A, et al. (2014). The autism brain imaging data exchange. Molecular Psychiatry 19:659-667."
levels:
  diagnosis: {2: control, 1: autism}
  sex: {1: male, 2: female}
include:
  raters: >-
    qc_rater_1 == "OK" and qc_anat_rater_3 == "OK" and qc_func_rater_3 == "OK"
    and qc_anat_rater_2 in ["OK", "maybe"] and qc_func_rater_2 in ["OK", "maybe"]
  motion: mean_fd <= 0.2
  coverage: regions_missing == 0
analyses:
  difference: {method: group_test, covariates: [diagnosis], adjust: &nuisance [age, sex, mean_fd], blocks: site}
  harmonised: {method: group_test, covariates: [diagnosis], adjust: *nuisance, site: site}
  precuneus:
    method: group_test
    measure: {name: seed, regions: [Precuneus*]}
    covariates: [diagnosis]
    adjust: *nuisance
    site: site
  age: {method: group_test, measure: networks, covariates: [spline(age)], adjust: [diagnosis, sex, mean_fd], site: site}
  severity:
    method: group_test
    include: {patients: diagnosis == "autism"}
    measure: networks
    covariates: [ADOS_TOTAL]
    adjust: *nuisance
    site: site
  prediction: {method: predict, target: diagnosis, site: site, folds: site}
