site_name: jaxregime
theme: readthedocs
use_directory_urls: false
exclude_docs: |
  reference.py
  __pycache__/
validation:
  omitted_files: warn
  unrecognized_links: warn

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/reference.py]
            docstring_options: {warnings: false, returns_multiple_items: false, returns_named_value: false}
            inherited_members: true
            show_root_heading: true
            show_source: false
            show_bases: false

nav:
  - Tutorial: index.md
  - Tasks:
      - risk.md
      - data.md
      - Choosing a model: models.md
      - league.md
      - forecasts.md
      - uncertainty.md
      - rebalancing.md
      - portfolios.md
      - backtests.md
      - Batches and GPUs: scale.md
      - Your own model: architecture.md
      - adapters.md
      - other-libraries.md
  - Models:
      - regime-dcc.md
      - jump-hmm.md
      - garch.md
      - stochastic-volatility.md
      - rivals.md
      - drivers.md
  - Reference:
      - api.md
      - reference.md
      - command-line.md
      - reports.md
      - plots.md
      - saving.md
      - limits.md
      - glossary.md
  - Studies:
      - papers.md
      - studies/risk-forecasts.md
      - studies/portfolios.md
      - studies/recovery.md
      - studies/solnik-watewai.md
      - studies/haas-mittnik.md
      - studies/hyde-nguyen-poon.md
      - studies/bengtsson.md
  - Benchmarks: benchmarks.md
