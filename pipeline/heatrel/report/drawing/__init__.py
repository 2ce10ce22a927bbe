"""A chart as data, laid out once as lines, shapes and labels, and written as SVG or PNG.

matplotlib takes over a second to load and to draw these few plots, a third of a small town's whole run.
"""
