"""The experiments of Su, Hu, Liu and Hu's paper on DASSP."""
