name: Publish the book

on:
  push:
    branches: [main, master]
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: pages
  cancel-in-progress: false

jobs:
  build:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    env:
      PSIDO_CACHE: /tmp/psido
      PSIDO_DATA: /tmp/psido/scans
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
          cache: pip
      - run: make install
      # A chapter that cannot get a measured scan shows a simulated one. That must not be published.
      - name: Fetch every measured scan, or fail
        run: |
          .venv/bin/python - <<END
          from psido_utils.scans.io.examples import SOURCES, example_path

          for name in SOURCES:
              print(example_path(name))
          END
      - run: make pdf
      - uses: actions/upload-artifact@v7
        with:
          name: notebooks
          path: _build/html/_sources/book/*.ipynb
      - uses: actions/upload-pages-artifact@v5
        with:
          path: _build/html

  # Colab opens notebooks only from a repository, and those in notebooks/ do not know this one's
  # address. The site's do. They are the only commit of a branch of their own.
  notebooks:
    needs: build
    runs-on: ubuntu-latest
    permissions:
      contents: write
    steps:
      - uses: actions/checkout@v7
      - run: git switch --orphan notebooks
      - uses: actions/download-artifact@v8
        with:
          name: notebooks
          path: notebooks
      - run: |
          git config user.name "github-actions[bot]"
          git config user.email "41898282+github-actions[bot]@users.noreply.github.com"
          git add notebooks
          git commit --message "Publish the notebooks of $GITHUB_SHA"
          git push --force origin notebooks

  deploy:
    needs: build
    runs-on: ubuntu-latest
    permissions:
      pages: write
      id-token: write
    environment:
      name: github-pages
      url: ${{ steps.deployment.outputs.page_url }}
    steps:
      - id: deployment
        uses: actions/deploy-pages@v5
