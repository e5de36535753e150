site_name: cbm-envs
theme:
  name: material
  font: false
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: true
            show_source: false
            heading_level: 3
validation:
  anchors: warn
  omitted_files: warn
nav:
  - index.md
  - Tutorials: [tutorial-researcher.md, tutorial-engineer.md]
  - Models: [environments.md, cbmp.md, buffer.md, inspection.md, cbom.md, fleet.md, noisy.md, ageing.md, k-out-of-n.md]
  - Agents: [scoring.md, policies.md, simulation.md, training.md, tools.md, tracks.md, leaderboard.md, sweeps.md]
  - Your own machine: [readings.md, fitting.md, advice.md, backtest.md]
  - Reference: [commands.md, api.md, glossary.md, cache.md, speed.md, limits.md]
  - Extending: [adding-a-model.md, contributing.md]
markdown_extensions:
  - pymdownx.superfences
  - pymdownx.highlight
