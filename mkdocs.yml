site_name: heatball
site_description: Picks which records to label, and estimates a figure for all of them
site_dir: target/site
# The site works from a folder, without a server.
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy, search.highlight]
plugins: [search]
markdown_extensions:
  - pymdownx.superfences
  - toc: {permalink: true}

# A broken link or anchor, or a page that is not in the navigation, fails the build.
strict: true
validation: {omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn}

nav:
  - index.md
  - tutorial.md
  - Guides:
      - guides/install.md
      - guides/text.md
      - guides/labelling.md
      - guides/labelling-tools.md
      - guides/rare-class.md
      - guides/learning.md
      - guides/compare-models.md
      - guides/judges.md
      - guides/units.md
      - guides/groups.md
      - guides/trends.md
      - guides/nightly.md
      - guides/gate.md
      - guides/alert.md
      - guides/audit.md
      - guides/backtest.md
      - guides/survey.md
      - guides/python.md
      - guides/s3.md
      - guides/spark.md
  - Concepts:
      - concepts/method.md
      - concepts/probabilities.md
      - concepts/intervals.md
      - concepts/judges.md
      - concepts/learning.md
      - concepts/units.md
      - concepts/decisions.md
      - concepts/coverage.md
      - concepts/biased-samples.md
      - concepts/performance.md
      - concepts/paper-rules.md
      - concepts/paper-experiments.md
      - concepts/architecture.md
  - Reference:
      - reference/commands.md
      - reference/python.md
      - reference/json.md
      - reference/notices.md
      - reference/inputs.md
      - reference/labels.md
      - reference/selection.md
      - reference/exports.md
      - reference/reruns.md
      - reference/pipelines.md
