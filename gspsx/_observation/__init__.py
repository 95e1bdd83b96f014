"""How a response is observed: from its values to a latent normal variable, and back. Arrays only.

``model.py`` is the interface that fields and networks use, and ``measured.py`` serves it for measurements.
"""
