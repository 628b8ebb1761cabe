"""How results are shown.

``documents`` renders tables, and ``figures`` draws arrays; models may use both. ``plots`` and
``reports`` take fits and tables of results, and so stand above the models.
"""
