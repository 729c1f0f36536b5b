"""One job, and many: the manifest, the workers, reruns and the summary."""
