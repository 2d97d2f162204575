site_name: bayesego
site_description: Optimise and analyse expensive simulators with fully Bayesian surrogates
use_directory_urls: false  # so that the built site also reads from disk
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/generate.py]

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options: {returns_multiple_items: false}
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            merge_init_into_class: true
            inherited_members: false
            members_order: source
            filters: ["!^_"]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - index.md
  - Background:
      - method.md
      - glossary.md
  - Tutorials:
      - tutorials/optimise.md
      - tutorials/formulation.md
      - tutorials/yield.md
      - tutorials/emulate.md
      - tutorials/compare.md
      - coming_from.md
  - Optimise:
      - campaigns.md
      - simulators.md
      - goals.md
      - fidelities.md
      - acquisition.md
  - Emulate and analyse:
      - emulator.md
      - curves.md
      - known_shape.md
      - embedding.md
      - analysis.md
      - calibration.md
      - reliability.md
      - tables.md
      - designs.md
  - Compare:
      - studies.md
      - problems.md
  - Surrogates:
      - surrogates.md
      - noise.md
      - auto.md
      - bart.md
      - gp.md
      - models.md
  - Results: []  # docs/generate.py lists docs/results/ here
  - Reference:
      - api.md
      - cli.md
      - bibliography.md
      - development.md
      - CHANGELOG.md
