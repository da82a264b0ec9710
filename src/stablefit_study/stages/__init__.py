"""The workflow's stages, as functions of datasets."""
