"""What `swe_bench` and `general_repo` share: an agent in a repository, and a patch's grading."""
