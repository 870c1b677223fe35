"""What each method of `Problem` does: it asks the pipeline, and hands the results on."""
