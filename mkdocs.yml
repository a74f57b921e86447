site_name: skcopula
site_description: Copula models as scikit-learn estimators

theme:
  name: readthedocs
  navigation_depth: 2

extra_css: [tables.css]

exclude_docs: |
  make_*.py
  __pycache__/

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.betterem  # Comes with mkdocstrings. It keeps the star of p* from starting italics.

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options:
              warn_missing_types: false
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            merge_init_into_class: true
            show_bases: false
            show_root_heading: true
            show_source: false

nav:
  - index.md
  - Guides:
      - guides/choose-a-model.md
      - guides/robust.md
      - guides/insurance.md
      - guides/floods.md
      - guides/portfolio.md
      - guides/mixed-tables.md
  - Start:
      - getting-started.md
      - coming-from.md
      - capabilities.md
  - Fit:
      - input.md
      - families.md
      - margins.md
      - discrete.md
      - vines.md
      - standard-errors.md
      - time-series.md
      - covariates.md
      - robust.md
  - Choose and check:
      - criteria.md
      - search.md
      - focused-selection.md
      - diagnostics.md
      - plots.md
  - Use:
      - conditioning.md
      - saving.md
  - Reference:
      - methods.md
      - evidence.md
      - papers.md
      - performance.md
      - limits.md
      - architecture.md
      - api.md
