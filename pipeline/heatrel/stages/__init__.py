"""The stages of a run. `pipeline.py` lists them in order; the other files are stages, or wrap them."""
