format: jb-book
root: book/index
parts:
  - caption: The reform
    numbered: 2
    chapters:
      - file: notebooks/institutions
      - file: notebooks/register
      - file: notebooks/discontinuity
      - file: notebooks/lemma
  - caption: Matching in one year
    numbered: 2
    chapters:
      - file: notebooks/assignment
      - file: notebooks/one-year
      - file: notebooks/estimating-surplus
  - caption: Matching over time
    numbered: 2
    chapters:
      - file: notebooks/bellman
      - file: notebooks/solving
      - file: notebooks/age
  - caption: The paper's computation
    numbered: 2
    chapters:
      - file: notebooks/sinkhorn
      - file: notebooks/training
  - caption: The paper's results
    numbered: 2
    chapters:
      - file: notebooks/estimation
      - file: notebooks/counterfactuals
      - file: notebooks/dutch-counts
  - caption: Beyond the paper
    numbered: 2
    chapters:
      - file: notebooks/why-marry
      - file: notebooks/lasting
      - file: notebooks/other-reforms
  - caption: Your turn
    numbered: 2
    chapters:
      - file: notebooks/own-model
      - file: notebooks/own-data
  - caption: Appendices
    chapters:
      - file: book/course
      - file: book/glossary
      - file: book/notation
      - file: book/paper-map
      - file: book/departures
      - file: book/take-up
      - file: book/files
      - file: book/series-files
      - file: book/benchmarks
      - file: book/api
        sections:
          - file: book/api/model
          - file: book/api/data
          - file: book/api/estimation
          - file: book/api/hazards
          - file: book/api/neural
          - file: book/api/paper
          - file: book/api/charts
      - file: book/references
