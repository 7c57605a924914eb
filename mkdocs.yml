site_name: Forebay
site_description: Hydrothermal planning under uncertain inflow
site_dir: build/site
# Pages are plain files, so the built site also opens from a disk. Its search needs a server.
use_directory_urls: false
strict: true

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  icon:
    logo: material/waves
  palette:
    primary: blue grey
    accent: blue
  features: [toc.integrate, navigation.sections, navigation.footer, content.code.copy, search.highlight]

extra_css: [site.css]
hooks: [docs/hooks.py]
exclude_docs: |
  *.py
  __pycache__/

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 4

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          # `make docs` lays the package out here, with flows/ and tasks/ inside it.
          paths: [build/typed]
          options:
            docstring_style: google
            docstring_options: {warn_missing_types: false}
            docstring_section_style: list
            extensions: [docs/untyped.py]
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            line_length: 90
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_source: false

nav:
  - Start here:
      - Forebay: index.md
      - Tutorial: tutorial.md
      - How a study works: concepts.md
      - A first study in Python: first-study.ipynb
      - Switching from Novomodelo: switching.md
      - Glossary: glossary.md
  - Writing a case:
      - short-form.md
      - stages-and-blocks.md
      - values-in-time.md
      - rivers.md
      - basins.md
      - wind-and-solar.md
      - batteries.md
      - prices.md
      - penalties.md
      - rules.md
      - chained-studies.md
      - notices.md
  - Data and models:
      - spreadsheets.md
      - records.md
      - inflows.md
      - regimes.md
      - case.md
      - beside-a-full-case.md
      - decks.md
  - Results:
      - checks.md
      - gap.md
      - explored-states.md
      - report.md
      - water-values.md
      - what-if.md
      - backtest.md
      - results.md
  - Production:
      - rolling.md
      - operations.md
      - store.md
      - prefect.md
      - hpc.md
      - kubernetes.md
      - upgrading.md
  - Reference:
      - commands.md
      - settings.md
      - api/forebay.md
      - api/sddp.md
      - api/prefect.md
      - own-lp.md
      - method.md
      - performance.md
      - architecture.md
