"""Who partnered and who infected whom in one run: tables, graphs, figures and a page."""
