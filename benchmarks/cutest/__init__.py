"""Our drivers and their peers on the CUTEst problems, under one independent check."""
