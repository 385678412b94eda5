"""Opens a stored scenario with the defaults of its release, as the changelog says to."""

import tieline


def with_papers_settings(path, **tables):
    papers = tieline.load_scenario(path).file.papers_settings
    changed = {name: papers.get(name, {}) | tables.get(name, {}) for name in papers | tables}
    return tieline.load_scenario(path, **changed)
