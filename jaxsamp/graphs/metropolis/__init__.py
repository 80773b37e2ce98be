"""The Metropolis–Hastings sampler for ERGMs. Start reading at `metropolis_step.py`."""
