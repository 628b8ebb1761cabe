site_name: ctglm
site_description: Fertility models for demographers
site_dir: build/site
use_directory_urls: false
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
exclude_docs: |
  *.py
  __pycache__

nav:
  - Start:
      - index.md
      - tutorial.md
      - spacing-and-stopping.md
      - mulai-cepat.md
  - Guides:
      - sdki.md
      - histories.md
      - paper.md
      - districts.md
      - maps.md
      - census.md
      - designs.md
      - births-averted.md
  - Models:
      - coale-trussell.md
      - coale-mcneil.md
      - parity-progression.md
      - standards.md
      - inference.md
      - extending.md
  - Reference:
      - api.md
      - command-line.md
      - files.md
      - saving.md
      - limits.md
      - papers.md
      - performance.md
      - glossary.md
      - architecture.md

# Nothing is fetched when the site is read: no web font, and equations are MathML.
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
hooks: [docs/equations.py]
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex:
      generic: true
      inline_syntax: []
  - toc:
      permalink: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warnings: false}
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            inherited_members: true
            members_order: source
            filters:
              - "!^_"
              # The package's own way between its parts.
              - "!^(outcome|kept|latest|response|view|estimate|spec|outline|problem|frame|as_fitted|multilevel|single_level|cell_predictors|results_class|members|origin)$"
