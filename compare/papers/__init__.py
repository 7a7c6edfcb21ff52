"""The five papers, each as scenarios, figures and claims that are computed."""
