"""What a config asks for, and whether the results on disk are that. The Snakefile looks both up."""

from pipeline_src.plan.jobs import Plan

__all__ = ["Plan"]
