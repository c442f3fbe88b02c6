site_name: ggjax
site_description: Generalized gamma, GEV and generalized F distributions and regression for JAX and NumPyro
strict: true

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer]

# Tables that the benchmarks write, and that pages include.
exclude_docs: /results/

nav:
  - Start: index.md
  - Models:
      - regression.md
      - formulas.md
      - hazards.md
      - predictions.md
      - intervals.md
      - bayesian.md
      - groups.md
      - extrapolation.md
      - life-tables.md
      - extremes.md
      - batches.md
      - model.md
      - plots.md
      - command-line.md
      - files.md
  - Laws:
      - distributions.md
      - more-laws.md
      - numpyro.md
      - parameterisations.md
  - Under the hood:
      - accuracy.md
      - performance.md
      - compilation.md
      - scaling.md
      - architecture.md
  - Reference:
      - reference-regression.md
      - reference-functions.md
      - reference-numpyro.md
      - reference-plots.md
      - reference-data.md

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - admonition
  - attr_list
  - tables
  - toc:
      permalink: true
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.snippets:
      base_path: !relative $config_dir
      check_paths: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            filters: ["!^_"]
            members_order: __all__
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
