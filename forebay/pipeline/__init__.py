"""The five steps. Each reads the store and writes the store, so each can run on its own."""

from forebay.pipeline.prepare import fit, sample, validate
from forebay.pipeline.simulate import simulate
from forebay.pipeline.study import run_study
from forebay.pipeline.train import train

__all__ = ["fit", "run_study", "sample", "simulate", "train", "validate"]
