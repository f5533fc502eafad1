site_name: sparsense
site_description: Subtractable sketches that name their keys, and Basis Pursuit with a proof
use_directory_urls: false
hooks: [tools/site_hooks.py]

theme:
  name: material
  font: false # The site fetches nothing from other hosts.
  icon:
    logo: material/dots-grid
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight, toc.follow]
  palette:
    - { media: "(prefers-color-scheme: light)", scheme: default, primary: blue grey }
    - { media: "(prefers-color-scheme: dark)", scheme: slate, primary: blue grey }
extra:
  generator: false
extra_css: [site.css]

plugins:
  - search:
      separator: '[\s\-,.:=()\[\]"`/]+'

markdown_extensions:
  - attr_list
  - def_list
  - pymdownx.highlight: { pygments_lang_class: true }
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Guides:
      - guides/what-changed-in-my-logs.md
      - guides/why-did-errors-rise.md
      - guides/reconcile-two-ledgers.md
      - guides/check-a-migration.md
      - guides/watch-a-fleet.md
      - guides/reconstruct-a-scan.md
      - guides/repair-a-recording.md
      - guides/solve-your-own-system.md
  - Reading data:
      - input-files.md
      - log-formats.md
      - typed-inputs.md
      - stores.md
      - filters.md
      - dask.md
  - Sketching:
      - answers.md
      - explain.md
      - Sketches in Python: sketching.md
      - compact-sketches.md
      - percentiles.md
      - quantiles.md
      - schemes.md
  - Sensing:
      - signals.md
      - operators.md
      - diagnostics.md
  - Reference:
      - API: api.md
      - Commands: commands.md
      - limits.md
      - benchmarks.md
      - glossary.md
      - changelog.md
  - Formats:
      - sketch-file.md
      - scheme-layouts.md
      - fingerprint-file.md
      - measurement-file.md
      - site-protocol.md
  - Development:
      - architecture.md
      - contributing.md
