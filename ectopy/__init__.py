"""Simulated ECGs of ectopic beats, and a model that tells where a patient's start.

Research software, not a medical device. Units: mm, ms, mV, S/m. Frame: LPS.
"""

import lazy_loader

__version__ = "2.0.0.dev0"

# __init__.pyi lists the public names. Each loads on first use, so that commands start quickly.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
