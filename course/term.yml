# One entry for each week. A deck's {section} marks say what it teaches, and the plans follow them.
- deck: 01-tomography
  short: true
  in_class: [ex-radon-disc, ex-tour-wedge]
  at_home: [ex-fbp-noise]
- deck: 02-ill-posed
  short: true
  in_class: [ex-ghost, ex-tour-needles]
  at_home: [ex-few-views]
- deck: 03-convolution
  short: true
  in_class: [ex-normal-disc, ex-which-psido]
  at_home: [ex-lambda, ex-first-bowtie]
- deck: 04-wavelets
  short: true
  in_class: [ex-step-rate, ex-inverse-haar]
  at_home: [ex-haar-tv]
- deck: 05-ista
  short: true
  in_class: [ex-ista-largest, ex-denoise]
  at_home: [ex-ista-discrepancy]
  coursework: assignment 1
- deck: 06-convergence
  in_class: [ex-ista-support, ex-ista-debias]
  at_home: []
- deck: 07-cnn
  short: true
  in_class: [ex-bank-adjoint, ex-bank-identity]
  at_home: [ex-bank-shift]
- deck: 08-wrong-operator
  in_class: [ex-perturbed-sharp, ex-perturbed-positive, ex-perturbed-layers]
  at_home: [ex-negative-eigenvalue]
  coursework: assignment 2
- deck: 09-psidonet
  short: true
  in_class: [ex-tour-count, ex-f-beta]
  at_home: [ex-f-ablation, ex-f-outside]
- deck: 10-training
  in_class: [ex-o-normal-gradient, ex-learning-null, ex-learning-mean]
  at_home: [ex-learning-scalars]
  coursework: assignment 3
- deck: 11-results
  short: true
  in_class: [ex-results-paired, ex-results-wedge]
  at_home: [ex-results-bar]
- deck: 12-beyond
  in_class: [ex-x-moreau, ex-x-coin]
  at_home: [ex-x-retune]
  coursework: assignment 4, or a project
- deck: 13-measured-data
  in_class: [ex-measured-rings, ex-measured-short-arc]
  at_home: [ex-measured-align]
- deck: 14-other-methods
  in_class: [ex-sirt, ex-tweedie]
  at_home: [ex-coverage]
