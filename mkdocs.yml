# Build with `python run.py docs`, which gathers the pages in docs_dir first.
site_name: sharpbounds
docs_dir: build/manual/pages
site_dir: site
use_directory_urls: false

not_in_nav: /benchmarks/results/

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, toc.integrate]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      # Anchors as git hosts make them.
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }

nav:
  - Home: README.md
  - docs/studies.md
  - Tutorials:
      - Overview: vignettes/README.md
      - Python:
          - vignettes/python/first-analysis.md
          - vignettes/python/choosing-gamma.md
          - vignettes/python/air-pollution.md
          - vignettes/python/capping-pollution.md
          - vignettes/python/difficult-data.md
          - vignettes/python/methods-and-scale.md
          - vignettes/python/lead-and-mortality.md
          - vignettes/python/county-panel.md
          - vignettes/python/answering-a-referee.md
          - vignettes/python/several-nutrients.md
          - vignettes/python/rate-ratios.md
          - vignettes/python/quitting-smoking.md
      - R:
          - vignettes/r/first-analysis.md
          - vignettes/r/choosing-gamma.md
          - vignettes/r/air-pollution.md
          - vignettes/r/capping-pollution.md
          - vignettes/r/difficult-data.md
          - vignettes/r/methods-and-scale.md
          - vignettes/r/lead-and-mortality.md
          - vignettes/r/county-panel.md
          - vignettes/r/answering-a-referee.md
          - vignettes/r/several-nutrients.md
          - vignettes/r/rate-ratios.md
          - vignettes/r/quitting-smoking.md
  - Your data:
      - docs/data.md
      - docs/cohorts.md
      - docs/surveys.md
      - docs/panels.md
  - Your question:
      - docs/effects.md
      - docs/categories.md
      - docs/ratios.md
      - docs/mixtures.md
  - Your paper:
      - docs/robustness.md
      - docs/reporting.md
      - docs/limits.md
      - docs/alternatives.md
  - How it works:
      - docs/terms.md
      - docs/method.md
      - Why the intervals hold: docs/theory.md
      - docs/estimators.md
      - docs/learners.md
      - docs/saving.md
      - docs/parallel.md
  - Evidence:
      - docs/evidence.md
      - Full tables: benchmarks/results/README.md
      - docs/speed.md
      - docs/paper.md
  - Reference:
      - docs/reference/python.md
      - docs/reference/r.md
      - docs/messages.md
      - docs/contributing.md
      - CHANGELOG.md
