"""What several scripts share: the paper's figures, the problems, the baselines and the reports."""
