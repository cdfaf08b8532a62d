"""Simulated ECGs of outflow tract arrhythmias, and classifiers that learn from them.

Research software, not a medical device. Units: mm, ms, mV, S/m. Frame: LPS.
"""

import lazy_loader

__version__ = "1.1.0"

# __init__.pyi lists the public names. Each loads on first use, so that commands start quickly.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
