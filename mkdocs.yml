site_name: Forebay
site_description: Hydrothermal planning under uncertain inflow
site_dir: build/site
# Pages are plain files, so the built site also opens from a disk.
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
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]

extra_css: [site.css]
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search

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
      - spreadsheets.md
      - records.md
      - case.md
      - decks.md
      - inflows.md
      - regimes.md
      - basins.md
      - chained-studies.md
      - notices.md
  - Results:
      - checks.md
      - report.md
      - water-values.md
      - what-if.md
      - backtest.md
      - results.md
  - Production:
      - store.md
      - prefect.md
      - hpc.md
      - kubernetes.md
      - upgrading.md
  - Reference:
      - commands.md
      - settings.md
      - own-lp.md
      - method.md
      - performance.md
      - architecture.md
