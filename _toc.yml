format: jb-book
root: book/index
parts:
  - caption: A first look
    chapters:
      - file: book/00-five-minutes
      - file: book/lab
  - caption: Tomography and sparsity
    numbered: true
    chapters:
      - file: book/01-radon
      - file: book/02-convolution
      - file: book/03-wavelets
  - caption: From ISTA to a network
    numbered: true
    chapters:
      - file: book/04-ista
      - file: book/05-wrong-operator
      - file: book/06-cnn
      - file: book/07-small-filters
  - caption: ΨDONet
    numbered: true
    chapters:
      - file: book/08-psidonet-f
      - file: book/09-psidonet-o
      - file: book/10-learning
      - file: book/11-results
  - caption: Further
    numbered: true
    chapters:
      - file: book/12-beyond
      - file: book/13-other-operators
      - file: book/14-measured-data
      - file: book/15-other-methods
  - caption: Appendices
    chapters:
      - file: book/convex-analysis
      - file: book/networks-primer
      - file: book/glossary
      - file: book/notation
      - file: book/paper-map
      - file: book/paper-notes
      - file: book/instructors
      - file: book/api
      - file: book/bibliography
